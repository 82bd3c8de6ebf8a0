// Damages valid inputs. It works on Latin-1 text, in which every byte is one character.
const EDGE_BYTES = [0, 1, 2, 0x1f, 0x7f, 0x80, 0x81, 0x82, 0xfe, 0xff].map((byte) => String.fromCharCode(byte));
const SYNTAX = [...' \t\r\n"\'\\<>[]{}(),;:=@%/*?&#+-.|', '\r\n', '\r\n ', '\\"', '/*', '<a>', '%00', '\xe2\x80\xa8'];
const WORDS = ['__proto__', 'constructor', ';tag=', ';expires=', ';rport', 'sip:', 'tel:', 'null'];
const NUMBERS = ['', '0', '1', '-1', '255', '65535', '65536', '2147483648', '4294967296', '1e9', '9'.repeat(400)];
const LINE = /(?<![^\n])[^\n]*\n/g;
/** The share of inputs in which a piece is repeated up to the greatest size, which is what shows quadratic cost. */
const STRETCHED = 0.01;

export function mutator({ between, pick, chance, bytes }) {
  const token = () => pick(pick([EDGE_BYTES, SYNTAX, SYNTAX, WORDS]));
  const splice = (text, at, count, insert) => text.slice(0, at) + insert + text.slice(at + count);
  const pieceOf = (text) => {
    const at = between(0, text.length);
    return text.slice(at, at + between(1, 24));
  };
  const changeMatch = (text, pattern, change) => {
    const match = pick([...text.matchAll(pattern)]);
    return match ? splice(text, match.index, match[0].length, change(match[0])) : text;
  };
  const edits = [
    (text, at) => splice(text, at, 1, String.fromCharCode(text.charCodeAt(at) ^ (1 << between(0, 7)))),
    (text, at) => splice(text, at, 1, bytes(1).toString('latin1')),
    (text, at) => splice(text, at, between(0, 1), token()),
    (text, at) => splice(text, at, between(1, 16), ''),
    (text, at) => splice(text, at, 0, pieceOf(text)),
    (text, at) => (chance(0.3) ? text.slice(0, at) : text + token()),
    (text) => changeMatch(text, /\d+/g, () => pick(NUMBERS)),
    (text) => changeMatch(text, /[\w.-]+/g, (word) => pick([token(), word + token(), token() + word])),
    (text) => changeMatch(text, LINE, (line) => pick(['', line + line])),
  ];
  const stretch = (text, room) => {
    const fill = (piece) => piece.repeat(room / (piece.length || 1));
    if (chance(0.25)) return changeMatch(text, LINE, fill);
    const at = between(0, text.length);
    return splice(text, at, 0, fill(pick([token(), pieceOf(text), text.slice(at, at + between(1, 3))])));
  };

  /** `most` is the greatest size that the parser can be sent. */
  return (valid, most) => {
    let text = Buffer.from(valid).toString('latin1');
    for (let count = pick([1, 1, 1, 2, 3, 6]); count > 0; count--) text = pick(edits)(text, between(0, text.length));
    if (chance(STRETCHED)) text = stretch(text, Math.max(0, most - text.length));
    return Buffer.from(text.slice(0, most), 'latin1');
  };
}
