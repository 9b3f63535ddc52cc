/** The entry point of the pool that decompresses and parses bodies. */
import { Piscina } from 'piscina';
import type { Drafts } from '../../formats/points/draft.js';
import { type PlainError, toPlainError } from '../../store/error.js';
import { parseBody, type ParseTask } from './parse-body.js';

export type ParseOutput = Drafts | { error: PlainError };

export default async function run(task: ParseTask): Promise<unknown> {
  try {
    const output = await parseBody(task);
    return Piscina.move({
      [Piscina.transferableSymbol]: output.drafts.map(({ memory }) => memory),
      [Piscina.valueSymbol]: output,
    } as never);
  } catch (error) {
    return { error: toPlainError(error) } satisfies ParseOutput;
  }
}
