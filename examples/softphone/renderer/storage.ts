// The SDK keeps what is received. What was sent, read and called is the application's to keep.
import { showProblem } from './problems.js';

export function recall<T>(key: string): T[] {
  return JSON.parse(localStorage.getItem(key) ?? '[]');
}

export function keep(key: string, items: Iterable<unknown>): void {
  try {
    localStorage.setItem(key, JSON.stringify([...items]));
  } catch {
    showProblem({ message: 'The history cannot be saved', hint: 'Delete a conversation to make room.' });
  }
}
