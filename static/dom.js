// Finding elements, and handling their events.

/**
 * Handles an event on every element that matches, now or later.
 * @param {string} type
 * @param {string} selector
 * @param {(element: HTMLElement, event: Event) => unknown} handle
 */
export function on(type, selector, handle) {
  document.addEventListener(type, (event) => {
    const element = event.target instanceof Element && event.target.closest(selector);
    if (element instanceof HTMLElement) handle(element, event);
  });
}

/**
 * @template {Element} T
 * @param {new () => T} kind
 * @param {string} selector
 * @param {ParentNode | null} [root]
 * @returns {T[]}
 */
export function all(kind, selector, root = document) {
  const found = [...(root?.querySelectorAll(selector) ?? [])];
  return found.flatMap((element) => (element instanceof kind ? [element] : []));
}

/**
 * A form's fields as the browser would post them.
 * @param {HTMLFormElement} form
 */
export function fieldsOf(form) {
  return new URLSearchParams([...new FormData(form)].map(([name, value]) => [name, String(value)]));
}
