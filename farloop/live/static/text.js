// Text from users' files only ever goes in as text, never as HTML.

const written = new WeakMap();

// `This` becomes code. Unchanged text is left alone, so that a screen reader does not repeat it.
export function write(element, text) {
  if (written.get(element) === text) return element;
  written.set(element, text);
  const code = (textContent) => Object.assign(document.createElement("code"), { textContent });
  element.replaceChildren(...text.split(/`([^`]+)`/).map((part, i) => (i % 2 ? code(part) : part)).filter(Boolean));
  return element;
}
