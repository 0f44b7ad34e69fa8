// This is the only file here that imports from src/.

import { BUILT_IN_PLUGINS, reasonsOf } from '../../src/gateway/runtime/plugins.js';
import * as library from '../../src/index.js';
import { ROOT } from '../support/files.js';

export const TODAY = { root: ROOT, library, reasons: reasonsOf(BUILT_IN_PLUGINS) };
