// A test reporter that fails the run if a test was skipped for any reason but the absent shared folder.
export const SHARED_IS_ABSENT = 'reads ../shared, which is absent';

export default async function* noSkips(events) {
  for await (const { type, data } of events) {
    const reason = type === 'test:pass' && (data.skip ?? data.todo);
    if (!reason || reason === SHARED_IS_ABSENT) continue;
    process.exitCode = 1;
    yield `Skipped, which is not allowed: ${data.name}\n`;
  }
}
