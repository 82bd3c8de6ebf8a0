// JSON and YAML, both read into a tree in which every value is text and every key is `OFFSET:NAME`.
import type { ImsError } from '../../base/errors.js';
import { isYamlTooDeep, MAX_DEPTH } from '../../base/yaml-depth.js';
import { type Cell, type Entry, fieldNamed, fileError } from './entry.js';

type Tree = string | boolean | null | Tree[] | { [placedName: string]: Tree };

/** The YAML parser searches the document for each one. */
const MOST_ALIASES = 1000;
/** A string or comment that is never closed is a token too, or else each later opening would be scanned to the end again. */
const JSON_TOKEN = /"(?:[^"\\\n]|\\.)*"?(\s*:)?|-?\d[\w.+-]*|\/\/.*|\/\*[\s\S]*?(?:\*\/|$)|,(?=\s*[\]}])|\}(?=\s*\{)/g;

/** Also takes what people and mongoexport make of JSON: comments, trailing commas, and an object to a line. */
export async function parseJson(text: string, path: string): Promise<Entry[]> {
  const prepared = text.replace(JSON_TOKEN, (token: string, colon: string | undefined, offset: number) => {
    if (token.startsWith('"')) return colon ? `"${offset}:${token.slice(1)}` : token;
    if (token === '}') return '},';
    if (token.startsWith('/*') && !token.endsWith('*/')) return token;
    return /^[,/]/.test(token) ? '' : `"${token}"`;
  });
  let tree: Tree;
  try {
    tree = JSON.parse(`[${prepared}]`);
  } catch {
    // The YAML parser takes single quotes and bare names, and says at which line anything else goes wrong.
    return parseYaml(text, path, 'JSON');
  }
  return entriesOf(tree, text, path);
}

export async function parseYaml(text: string, path: string, format = 'YAML'): Promise<Entry[]> {
  if (await isYamlTooDeep(text)) throw tooDeep(path);
  const { parseAllDocuments, isScalar, visit } = await import('yaml');
  // A pretty error costs the length of its line, and one line may have thousands.
  const options = { schema: 'failsafe', uniqueKeys: false, logLevel: 'silent', prettyErrors: false } as const;
  let aliases = 0;
  const trees = parseAllDocuments(text, options).map((document) => {
    // The parser's own messages quote the file, keys and all.
    const [error] = document.errors;
    if (error) throw fileError(path, lineFinder(text)(error.pos[0]), `it is not ${format}`);
    visit(document, {
      Alias() {
        if (++aliases > MOST_ALIASES) throw fileError(path, undefined, `it has more than ${MOST_ALIASES} aliases`);
      },
      Pair(_, { key }) {
        if (isScalar(key)) key.value = `${key.range?.[0]}:${key.value}`;
      },
    });
    try {
      // Through JSON, which refuses a tree that contains itself.
      return JSON.parse(JSON.stringify(document.toJS())) as Tree;
    } catch {
      throw fileError(path, undefined, `it is not ${format}: an alias does not resolve`);
    }
  });
  return entriesOf(trees, text, path);
}

function lineFinder(text: string): (offset: number) => number {
  const ends = [...text.matchAll(/\n/g)].map(({ index }) => index);
  return (offset) => {
    let [low, high] = [0, ends.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((ends[middle] ?? 0) < offset) low = middle + 1;
      else high = middle;
    }
    return low + 1;
  };
}

function tooDeep(path: string): ImsError {
  return fileError(path, undefined, `it nests more than ${MAX_DEPTH} levels deep`);
}

function nestsDeeperThan(levels: number, tree: Tree): boolean {
  if (typeof tree !== 'object' || !tree) return false;
  return levels === 0 || Object.values(tree).some((value) => nestsDeeperThan(levels - 1, value));
}

/** Every object that has an IMSI or a key, wherever it lies. `root` is the list of the file's documents. */
function entriesOf(root: Tree, text: string, path: string): Entry[] {
  if (nestsDeeperThan(MAX_DEPTH + 1, root)) throw tooDeep(path);
  const lineAt = lineFinder(text);
  const membersOf = (tree: Tree): { name: string; line: number; value: Tree }[] =>
    Object.entries(typeof tree === 'object' && tree ? tree : {}).map(([key, value]) => ({
      name: key.slice(key.indexOf(':') + 1),
      line: lineAt(Number.parseInt(key, 10)),
      value,
    }));
  const cellsOf = (tree: Tree): Cell[] =>
    membersOf(tree).flatMap(({ name, line, value }): Cell[] => {
      // Open5GS keeps the keys one level down.
      if (name.toLowerCase() === 'security') return cellsOf(value);
      if (value === null) return [];
      if (Array.isArray(value)) return [{ name, line, value: value.map(String) }];
      // MongoDB wraps a number as {"$numberLong": "96"}.
      return [{ name, line, value: String(typeof value === 'object' ? Object.values(value)[0] : value) }];
    });
  const search = (tree: Tree, field: 'imsi' | 'k'): Entry[] => {
    const own = membersOf(tree).find(({ name }) => fieldNamed(name) === field);
    return own
      ? [{ line: own.line, cells: cellsOf(tree) }]
      : membersOf(tree).flatMap(({ value }) => search(value, field));
  };
  const entries = search(root, 'imsi');
  return entries.length > 0 ? entries : search(root, 'k');
}
