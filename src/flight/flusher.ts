/** Returns a function that asks for a flush. Requests made while one runs share the next. */
export function flusher(
  writer: { flush(): Promise<void> },
  fail: (error: unknown) => void,
): () => void {
  let running = false;
  let wanted = false;
  const run = async (): Promise<void> => {
    for (running = true; wanted;) {
      wanted = false;
      await writer.flush();
    }
    running = false;
  };
  return () => {
    wanted = true;
    if (!running) run().catch(fail);
  };
}
