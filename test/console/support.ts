import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { ADMIN_TOKEN } from '../support/admin.js';

/** The headless shell is the same engine, and runs these tests in two thirds of the time. */
const CHROMIUM = ['/usr/bin/chromium-headless-shell', '/usr/bin/chromium'].find((path) => existsSync(path));

export const HAS_CHROMIUM = CHROMIUM !== undefined;
if (!HAS_CHROMIUM) console.warn('Skipping the tests that need chromium, which is not installed');

export const PHONE = { width: 375, height: 740 };

/**
 * One browser for a file. Gives `open(origin, options)`, whose page fails its test on an uncaught error, a breach of the
 * content security policy, or a request to another origin. With `key: null` it does not sign in.
 */
export function browserForFile() {
  let browser;
  beforeAll(async () => {
    if (HAS_CHROMIUM) browser = await chromium.launch({ executablePath: CHROMIUM });
  });
  afterAll(() => browser?.close());

  return async (origin, { key = ADMIN_TOKEN, address = '', ...options } = {}) => {
    const context = await browser.newContext({ viewport: { width: 1200, height: 720 }, ...options });
    const page = await context.newPage();
    page.setDefaultTimeout(15_000);
    const troubles = [];
    page.on('pageerror', (error) => troubles.push(error.message));
    context.on('request', (request) => new URL(request.url()).origin === origin || troubles.push(request.url()));
    await page.exposeFunction('reportViolation', (directive) => troubles.push(directive));
    await page.addInitScript(() =>
      addEventListener('securitypolicyviolation', (event) => window.reportViolation(event.violatedDirective)),
    );
    onTestFinished(async () => {
      await context.close();
      expect(troubles).toEqual([]);
    });
    await page.goto(`${origin}/${key ? `#key=${key}` : address}`);
    if (key) await page.getByRole('navigation').waitFor();
    if (key && address) await page.goto(`${origin}/${address}`);
    return Object.assign(page, {
      troubles,
      button: (name) => page.getByRole('button', { name, exact: true }),
      field: (name) => page.getByLabel(name, { exact: true }),
      visit: (name) => page.getByRole('navigation').getByRole('link', { name }).click(),
      shows: (text, where = 'main') =>
        expect.poll(() => page.locator(where).innerText(), { timeout: 15_000 }).toContain(text),
      overflow: () => page.evaluate(() => document.documentElement.scrollWidth - document.documentElement.clientWidth),
      /** Saves a screenshot if SCREENSHOTS names a folder. */
      snap: (name) =>
        process.env.SCREENSHOTS &&
        page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true }),
    });
  };
}
