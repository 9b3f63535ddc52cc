/** NanoTS runs in C++, through its C API. Python only loads it and the driver in `nanots.cc`. */
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { framesPerLap, throughput, WRAPS } from '../figures.js';
import { NANOTS_DRIVER, PYTHON } from '../peers.js';

const LOADER = `
import ctypes, sys, nanots
ctypes.CDLL(nanots.__file__, ctypes.RTLD_GLOBAL)
driver, name, path, *numbers = sys.argv[1:]
getattr(ctypes.CDLL(driver), name)(path.encode(), *(ctypes.c_int64(int(n)) for n in numbers))
`;

/** Each line of the driver's output is a row of numbers. */
function drive(name, { directory, frameBytes }, ...numbers) {
  const args = [
    '-c',
    LOADER,
    NANOTS_DRIVER,
    name,
    join(directory, 'frames.nts'),
    frameBytes,
    ...numbers,
  ];
  const output = execFileSync(PYTHON, args.map(String), { encoding: 'utf8' });
  return output
    .trim()
    .split('\n')
    .map((line) => line.split(' ').map(Number));
}

export function append(parameters) {
  const lap = framesPerLap(parameters);
  const [[elapsed]] = drive('Write', parameters, parameters.ringBytes, lap, WRAPS, 0);
  return throughput(WRAPS * lap, parameters.frameBytes, elapsed);
}

export function latency(parameters) {
  const lap = framesPerLap(parameters);
  const [[elapsed], [middle, tail, maximum]] = drive(
    'Write',
    parameters,
    parameters.ringBytes,
    lap,
    WRAPS,
    (WRAPS * lap) / 2,
  );
  return {
    'k frames/s': (WRAPS * lap) / elapsed / 2e3,
    'median, µs': middle,
    'p99.9, µs': tail,
    'maximum, µs': maximum,
  };
}

export function read(parameters) {
  const rows = drive('Read', parameters, parameters.frames, parameters.seeks, parameters.runs);
  return {
    'seek, µs': rows.map(([seek]) => seek),
    'scan, ns a frame': rows.map(([, scan]) => scan),
  };
}
