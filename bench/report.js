import { median } from './figures.js';

export function round(value) {
  return Number(value.toPrecision(3)).toLocaleString('en-US', { maximumFractionDigits: 4 });
}

function printTable(rows) {
  const [head, ...body] = rows.map((cells) => `| ${cells.join(' | ')} |`);
  console.log([head, `|${' --- |'.repeat(rows[0].length)}`, ...body].join('\n'));
}

function spread(values) {
  if (!values) return '';
  const [least, greatest] = [Math.min(...values), Math.max(...values)].map(round);
  return round(median(values)) + (least === greatest ? '' : ` (${least}–${greatest})`);
}

export function printWork({ title }, samples) {
  const metrics = [...new Set(Object.values(samples).flatMap(Object.keys))];
  console.log(`\n### ${title}\n`);
  printTable([
    ['', ...metrics],
    ...Object.entries(samples).map(([who, own]) => [
      who,
      ...metrics.map((metric) => spread(own[metric])),
    ]),
  ]);
}

/** A target whose contenders were left out of the run gets no verdict. */
export function judge({ targets = [] }, samples) {
  const of = (who, metric = 'MB/s') => (samples[who] ? median(samples[who][metric]) : NaN);
  return targets
    .map(([label, measure, relation, bound]) => {
      const value = measure(of);
      return {
        label,
        value,
        goal: `${relation} ${bound}`,
        isMet: relation === '≥' ? value >= bound : value <= bound,
      };
    })
    .filter(({ value }) => !Number.isNaN(value));
}

export function printTargets(results) {
  console.log('\n### Targets\n');
  printTable([
    ['Work', 'Measure', 'Result', 'Target', 'Met'],
    ...results.flatMap(({ work, verdicts }) =>
      verdicts.map(({ label, value, goal, isMet }) => [
        work.title,
        label,
        round(value),
        goal,
        isMet ? 'yes' : '**no**',
      ]),
    ),
  ]);
}
