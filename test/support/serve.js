/** The far end of `remote` in hosts.ts. */
export function serve(calls) {
  process.on('message', async ({ id, name, args }) => {
    try {
      process.send({ id, result: await calls[name](...args) });
    } catch (error) {
      process.send({ id, error: new Error(`${name}: ${error.message}`) });
    }
  });
  process.on('disconnect', () => process.exit());
}
