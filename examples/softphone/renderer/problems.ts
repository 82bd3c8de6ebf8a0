import { find, setText } from './dom.js';

/** A failure from the bridge, or an Error. */
export interface Problem {
  message: string;
  hint?: string;
}

export function describe({ message, hint }: Problem): string {
  return hint ? `${message}. ${hint}` : message;
}

export function showProblem(problem: Problem): void {
  find('#problem').hidden = false;
  setText(find('#problem-text'), describe(problem));
}

export function dismissProblem(): void {
  find('#problem').hidden = true;
}

/** Resolves with whether it worked, having shown why not. */
export function attempt(work: Promise<unknown>): Promise<boolean> {
  return work.then(
    () => true,
    (problem: Problem) => {
      showProblem(problem);
      return false;
    },
  );
}

find('#dismiss').onclick = dismissProblem;
