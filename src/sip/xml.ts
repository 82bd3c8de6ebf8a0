import { parseXml, XmlElement } from '@rgrove/parse-xml';
import { ImsError } from '../base/errors.js';

export type { XmlElement };

const MAX_DEPTH = 64;

/** Prefixes are ignored rather than resolved, because networks send ones that they never declared. */
function localName(element: XmlElement): string {
  return element.name.slice(element.name.indexOf(':') + 1);
}

function nestsDeeperThan(levels: number, element: XmlElement): boolean {
  return (
    levels === 0 || element.children.some((child) => child instanceof XmlElement && nestsDeeperThan(levels - 1, child))
  );
}

/** The root element, which must have this name. No entity is ever expanded. */
export function parseXmlBody(body: Buffer, rootName: string): XmlElement {
  const tooDeep = (): ImsError =>
    new ImsError('malformed-message', `The ${rootName} body nests more than ${MAX_DEPTH} elements deep`);
  // Some servers count a closing NUL into the body. The parser would copy a text once for each CR in it (XML 2.11).
  const text = body.toString('utf8').replaceAll('\0', '').replace(/\r\n?/g, '\n').trim();
  let root: XmlElement | null;
  try {
    root = parseXml(text).root;
  } catch (cause) {
    // The parser recurses, and has no limit of its own.
    if (cause instanceof RangeError) throw tooDeep();
    throw new ImsError('malformed-message', `The ${rootName} body is not well-formed XML`, { cause });
  }
  if (root && nestsDeeperThan(MAX_DEPTH, root)) throw tooDeep();
  if (root && localName(root) === rootName) return root;
  throw new ImsError('malformed-message', `The XML body is not a ${rootName} document`);
}

export function childrenNamed(parent: XmlElement, name: string): XmlElement[] {
  return parent.children.filter(
    (child): child is XmlElement => child instanceof XmlElement && localName(child) === name,
  );
}

export function textsNamed(parent: XmlElement, name: string): string[] {
  return childrenNamed(parent, name).map(({ text }) => text.trim());
}

export function escapeXml(text: string): string {
  return text.replace(/[<>&"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
