import { clearUnlessCurrent } from './build-state.js';

clearUnlessCurrent();
