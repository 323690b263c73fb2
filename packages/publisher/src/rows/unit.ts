/**
 * `text.charCodeAt(at)` for hot loops. V8 has a dozen kinds of string, and once that method has been looked up on
 * five of them it is looked up anew for every character, which doubled the cost of encoding mixed text.
 */
export function unitAt(text: string, at: number): number {
  return String.prototype.charCodeAt.call(text, at);
}
