// Every text reaches the page through textContent, so none is ever read as markup.

/**
 * @param {string} id
 * @returns {HTMLElement}
 */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @param {string} id
 * @returns {HTMLInputElement}
 */
export function input(id) {
  return /** @type {HTMLInputElement} */ (byId(id));
}

/**
 * @param {string} tag
 * @param {string} [text]
 * @returns {HTMLElement}
 */
export function element(tag, text = "") {
  return Object.assign(document.createElement(tag), { textContent: text });
}

/**
 * @param {Element} box It holds a progress element and then a span.
 * @param {{done: number, total: number}} progress
 */
export function showProgress(box, { done, total }) {
  const [bar, text] = box.children;
  Object.assign(bar, { max: total, value: done });
  text.textContent = `${done.toLocaleString("en")} of ${total.toLocaleString("en")} vectors`;
}
