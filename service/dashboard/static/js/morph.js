// Makes a part of the page like its counterpart in a fresh copy from the server. Nodes are changed
// in place, so that focus, selection, scrolling and whatever is being typed all stay.

export function parse(html) {
  const page = new DOMParser().parseFromString(html, "text/html");
  // This parser runs no scripts, and so would bring the contents of a noscript to life.
  for (const fallback of page.querySelectorAll("noscript")) fallback.remove();
  return page;
}

export function morph(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  // A canvas belongs to its chart, and the server marks as kept what it has no newer word on.
  if (fresh.matches("canvas, [data-kept]") || old.isEqualNode(fresh)) return;
  if (old.matches("select") && choices(old) !== choices(fresh)) {
    const { value } = fresh;
    old.replaceChildren(...fresh.childNodes);
    old.value = value;
  }
  copyAttributes(old, fresh);
  if (!old.matches("select, textarea")) copyChildren(old, fresh);
}

const choices = (select) => JSON.stringify([...select.options].map(({ value, text }) => [value, text]));

// Whether a fold is open is the user's choice, and whether a part is busy is its script's business.
const OWN = ["open", "aria-busy"];

function copyAttributes(old, fresh) {
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && !OWN.includes(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value && !OWN.includes(name)) old.setAttribute(name, value);
  }
}

const isBlank = (node) => node.nodeType === Node.TEXT_NODE && !node.nodeValue.trim();

function identity(node) {
  if (isBlank(node)) return "";
  const marks = ["data-key", "id", "name"].map((name) => node.getAttribute?.(name));
  return `${node.nodeName} ${marks.find(Boolean) ?? ""}`;
}

function copyChildren(old, fresh) {
  const spare = Map.groupBy(old.childNodes, identity);
  const wanted = [...fresh.childNodes].map((node) => {
    // Bare white space is made anew, or putting it in order would move elements and lose the focus.
    const match = isBlank(node) ? undefined : spare.get(identity(node))?.shift();
    if (match) morph(match, node);
    return match ?? node;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  let next = old.firstChild;
  for (const node of wanted) {
    if (node === next) next = next.nextSibling;
    else old.insertBefore(node, next);
  }
}
