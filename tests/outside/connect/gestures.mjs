// What a user does and sees in a browser. `place` is a page or a frame.

import { until } from '../harness/until.mjs';

export function control(place, name) {
  return place.getByRole('button', { name, exact: true }).or(place.getByRole('link', { name, exact: true }));
}

export function press(place, name) {
  return control(place, name).click();
}

export function sees(place, words) {
  return place.getByText(words).first().waitFor();
}

export async function logIn(page, { email, password }) {
  await page.getByLabel('Email address').fill(email);
  await page.getByLabel('Password').fill(password);
  await press(page, 'Sign in');
}

/** Gives the window that `action` opens in the profile of `page`. */
export async function windowFrom(page, action) {
  const [opened] = await Promise.all([page.context().waitForEvent('page'), action()]);
  return opened;
}

/** Presses a button that opens the connect window, in the page's iframe if it has one. */
export async function launch(page, name = 'Connect Acme', place = page.frameLocator('iframe')) {
  return windowFrom(page, () => press(place, name));
}

/** Allows on Procura's page, and waits for the provider's. */
export async function goToProvider(window) {
  await press(window, 'Allow');
  await window.waitForURL(({ hostname }) => hostname === '127.0.0.2');
}

export async function allowBoth(window) {
  await goToProvider(window);
  await pressLast(window, 'Allow');
}

/** Presses a button after which the window may close itself before the click is confirmed. */
export async function pressLast(window, name) {
  await press(window, name).catch((error) => closes(window).catch(() => Promise.reject(error)));
}

export function closes(window) {
  return until('the window closes', () => window.isClosed());
}
