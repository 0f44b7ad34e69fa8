// Adds up vitest's JSON reports, and fails unless every test ran and passed.
import { existsSync, readFileSync } from 'node:fs';
import { basename, relative } from 'node:path';

const totals = { passed: 0, failed: 0, skipped: 0 };

function count(outcome, what) {
  totals[outcome] += 1;
  if (outcome !== 'passed') console.log(`${outcome}: ${what}`);
}

for (const report of process.argv.slice(2)) {
  const run = basename(report, '.json');
  const files = existsSync(report) ? JSON.parse(readFileSync(report, 'utf8')).testResults : [];
  if (files.length === 0) count('failed', `${run} ran no test`);
  for (const { name, status, assertionResults: tests } of files) {
    const file = `${run}, ${relative('.', name)}`;
    for (const test of tests) {
      count(
        test.status === 'passed' || test.status === 'failed' ? test.status : 'skipped',
        `${file}: ${test.fullName}`,
      );
    }
    // A file that does not load, or whose hook throws, has no failed test to show for it.
    if (status === 'failed' && !tests.some((test) => test.status === 'failed')) count('failed', file);
  }
}

const { passed, failed, skipped } = totals;
console.log(`${passed} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ''}`);
if (passed === 0 || failed > 0 || skipped > 0) process.exitCode = 1;
