/** Readings for a table, and what a query must then give. */

export const HOUR = 3_600_000_000_000n;
export const DAY = 24n * HOUR;
/** Midnight some days ago, so that a rollup has few windows to go. */
export const START = ((BigInt(Date.now()) * 1_000_000n) / DAY - 4n) * DAY;

/** A row for each hour and host. Odd nanoseconds show any time that was rounded. */
export function readings(hours, hosts, values) {
  return hours.flatMap((hour) =>
    hosts.map((host) => ({ time: START + BigInt(hour) * HOUR + 1n, host, ...values })),
  );
}

/** As sorted lines, which make a short difference. */
export function linesOf(rows) {
  return rows
    .map(({ time, host, a, b }) => `${time - START} ${host} ${a ?? null} ${b ?? null}`)
    .sort();
}

export async function select(client, statement) {
  return (await client.sql(statement)).toArray();
}

/** A table on a server, and the rows that it should have. */
export class Model {
  #rows = new Map();

  constructor(name, { isKeyed }) {
    this.name = name;
    this.key = isKeyed ? ['host'] : undefined;
  }

  get rows() {
    return [...this.#rows.values()];
  }

  async write(client, rows) {
    await client.write(this.name, rows, { key: this.key });
    for (const row of rows) {
      const id = this.key ? `${row.time} ${row.host}` : this.#rows.size;
      this.#rows.set(id, { ...this.#rows.get(id), ...row });
    }
  }
}
