// The channel between two processes is the same both ways, so this child can play the primary to a test.
import { shareStore } from '../../dist/store/ipc/primary.js';
import { MemoryStore } from '../../dist/store/memory/store.js';

shareStore(new MemoryStore(10_000, Date.now), process);
process.send('ready');
