// Whatever comes from the network goes into the page through setText, and so stays text.

export function find<T extends HTMLElement = HTMLElement>(selector: string, within: ParentNode = document): T {
  const element = within.querySelector<T>(selector);
  if (!element) throw new Error(`The page has no ${selector}`);
  return element;
}

/** Leaves equal text alone, which keeps a selection and spares a screen reader. */
export function setText(element: HTMLElement, text: string): void {
  if (element.textContent !== text) element.textContent = text;
}

export function fromTemplate(id: string): HTMLElement {
  return find('*', find<HTMLTemplateElement>(`#${id}`).content).cloneNode(true) as HTMLElement;
}

/** Makes a list show `items`, keeping the elements that it has, and the keyboard's focus. */
export function showList<Item extends { id: string }>(
  list: HTMLElement,
  template: string,
  items: readonly Item[],
  fill: (element: HTMLElement, item: Item) => void,
): void {
  const focused = document.activeElement as HTMLElement | null;
  const known = new Map([...(list.children as Iterable<HTMLElement>)].map((child) => [child.dataset.id, child]));
  const wanted = new Set<string | undefined>(items.map(({ id }) => id));
  for (const [id, element] of known) if (!wanted.has(id)) element.remove();
  let next = list.firstElementChild;
  for (const item of items) {
    const element = known.get(item.id) ?? fromTemplate(template);
    element.dataset.id = item.id;
    fill(element, item);
    if (element === next) next = next.nextElementSibling;
    else list.insertBefore(element, next);
  }
  if (focused !== document.activeElement) focused?.focus();
}
