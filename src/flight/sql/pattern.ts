/** The patterns of the metadata commands: `%` is any text, `_` any character, and `\` escapes. */

const ANY_TEXT = Symbol('%');
const ANY_CHARACTER = Symbol('_');

function tokensOf(pattern: string): (string | symbol)[] {
  // A run of `%` is one token, so no more than twice a name's length is ever looked at.
  return Array.from(pattern.matchAll(/%+|\\[\\%_]|./gsu), ([token]) => {
    if (token.startsWith('%')) return ANY_TEXT;
    return token === '_' ? ANY_CHARACTER : token.replace(/^\\(?=.)/, '');
  });
}

/**
 * No pattern matches everything. This goes back only to the last `%`, and so takes at most the square
 * of a name's length. A regular expression would take a power of it for each `%`.
 */
export function matcherOf(pattern: string | undefined): (name: string) => boolean {
  if (pattern === undefined) return () => true;
  const tokens = tokensOf(pattern);
  return (name) => {
    const characters = Array.from(name);
    let token = 0;
    let retry: { token: number; at: number } | undefined;
    for (let at = 0; at < characters.length;) {
      if (tokens[token] === ANY_TEXT) retry = { token: ++token, at };
      else if (tokens[token] === ANY_CHARACTER || tokens[token] === characters[at]) {
        token++;
        at++;
      } else if (retry) [token, at] = [retry.token, ++retry.at];
      else return false;
    }
    return token + Number(tokens[token] === ANY_TEXT) === tokens.length;
  };
}
