import type { View } from '../view.js';
import { agents } from './agents.js';
import { approvals } from './approvals.js';
import { decisions } from './decisions.js';
import { evidence } from './evidence.js';
import { members } from './members.js';
import { missions } from './missions.js';
import { playground } from './playground.js';
import { reviews } from './reviews.js';
import { revocations } from './revocations.js';
import { tools } from './tools.js';

/** In the order of the navigation. The first is the home page, and is for everyone. */
export const VIEWS: readonly View[] = [
  approvals,
  decisions,
  missions,
  agents,
  reviews,
  tools,
  revocations,
  playground,
  evidence,
  members,
];
