import { vi } from 'vitest';

// Test files share their modules, so a mock would miss those already loaded and stay for the files that follow.
for (const name of ['mock', 'doMock', 'resetModules']) {
  vi[name] = () => {
    throw new Error(`vi.${name} does not work where test files share their modules. Use vi.spyOn, or spyOnFs.`);
  };
}
