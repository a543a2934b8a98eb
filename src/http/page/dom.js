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
