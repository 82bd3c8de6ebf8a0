import { parseXml, XmlElement } from '@rgrove/parse-xml';
import { ImsError } from '../base/errors.js';

export type { XmlElement };

/** Prefixes are ignored rather than resolved, because networks send ones that they never declared. */
function localName(element: XmlElement): string {
  return element.name.slice(element.name.indexOf(':') + 1);
}

/** The root element, which must have this name. No entity is ever expanded. */
export function parseXmlBody(body: Buffer, rootName: string): XmlElement {
  try {
    // Some servers count a closing NUL into the body.
    const { root } = parseXml(body.toString('utf8').replaceAll('\0', '').trim());
    if (root && localName(root) === rootName) return root;
  } catch (cause) {
    throw new ImsError('malformed-message', `The ${rootName} body is not well-formed XML`, { cause });
  }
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
