/** Why a value cannot be read, in words that follow it. Whoever knows its place adds that. */
export class Unreadable extends Error {
  /** Among the cells of the column that is being made. */
  row = 0;
}
