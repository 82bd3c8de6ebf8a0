// tsup drops `type` from the export of a class, so an import of it would compile and then fail at run time.
import { readFileSync, writeFileSync } from 'node:fs';
import { entryPoints, exportSpecifiers } from './entry-points.js';

for (const { declarations, values } of entryPoints()) {
  for (const path of declarations) {
    const unmarked = exportSpecifiers(path).filter(
      ({ name, isTypeOnly, parent }) => !isTypeOnly && !parent.parent.isTypeOnly && !values.includes(name.text),
    );
    const mark = (text, specifier) => `${text.slice(0, specifier.getStart())}type ${text.slice(specifier.getStart())}`;
    writeFileSync(path, unmarked.reduceRight(mark, readFileSync(path, 'utf8')));
  }
}
