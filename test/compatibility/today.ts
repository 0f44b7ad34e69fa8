// This is the only file here that imports from src/.
import * as library from '../../src/index.js';
import * as reasons from '../../src/model/reasons.js';
import { ROOT } from '../support/files.js';

export const TODAY = { root: ROOT, library, reasons };
