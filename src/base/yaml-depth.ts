export const MAX_DEPTH = 64;
/** The parser also holds the document, and the scalar that it is reading. */
const DEEPEST_STACK = MAX_DEPTH + 2;

/** To be asked before parsing, since the parser recurses and has no limit of its own. */
export async function isYamlTooDeep(text: string): Promise<boolean> {
  const { Lexer, Parser } = await import('yaml');
  const parser = new Parser();
  for (const lexeme of new Lexer().lex(text)) {
    // It works only as its output is read.
    Array.from(parser.next(lexeme));
    if (parser.stack.length > DEEPEST_STACK) return true;
  }
  return false;
}
