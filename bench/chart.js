import { median } from './figures.js';
import { round } from './report.js';

const [WIDTH, LABEL_WIDTH, BAR_WIDTH, ROW] = [720, 230, 420, 20];

/** An SVG with a group of bars for each work that is marked for it. Whiskers show the spread. */
export function drawChart(results) {
  const parts = [];
  let y = 0;
  for (const { work, samples } of results.filter(({ work }) => work.isCharted)) {
    const rows = Object.entries(samples).map(([who, figures]) => [who, figures['MB/s']]);
    const top = Math.max(...rows.flatMap(([, values]) => values));
    const x = (value) => Math.round(LABEL_WIDTH + (value / top) * BAR_WIDTH);
    parts.push(
      `<text x="12" y="${(y += 1.6 * ROW)}" font-weight="bold">${work.title}, MB/s of payload</text>`,
    );
    for (const [who, values] of rows) {
      const [least, middle, greatest] = [Math.min(...values), median(values), Math.max(...values)];
      const fill = who.startsWith('flightrec') ? '#e8590c' : '#adb5bd';
      y += ROW;
      parts.push(
        `<text x="${LABEL_WIDTH - 8}" y="${y}" text-anchor="end">${who}</text>`,
        `<rect x="${LABEL_WIDTH}" y="${y - 12}" width="${x(middle) - LABEL_WIDTH}" height="15" fill="${fill}"/>`,
        `<path d="M${x(least)} ${y - 4.5}H${x(greatest)}" stroke="#212529"/>`,
        `<text x="${x(greatest) + 6}" y="${y}">${round(middle)}</text>`,
      );
    }
  }
  const size = `width="${WIDTH}" height="${y + ROW}"`;
  const open = `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13">`;
  return [open, `<rect ${size} fill="white"/>`, ...parts, '</svg>', ''].join('\n');
}
