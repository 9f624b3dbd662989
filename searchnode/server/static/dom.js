// Text goes in as text. Only snippets and highlights, which the node has escaped, go in as markup.

export const $ = (id) => document.getElementById(id);

export const count = (number, noun, plural = `${noun}s`) =>
  `${number.toLocaleString("en")} ${number === 1 ? noun : plural}`;

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  for (const child of children) made.append(child);
  return made;
}

// A plain click stays on the page; one for a new tab is left to the browser.
export function follow(link, href, action) {
  link.href = href;
  link.onclick = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    action();
  };
  return link;
}
