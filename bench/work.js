/**
 * What is measured, against whom, and the targets. A contender is a module, a function and its
 * input. Work with `mostRuns: 1` is counted and not timed, or repeats itself after one set-up.
 */
import { MiB } from './figures.js';

const KiB = 1024;
const SIZES = { '64 B': 64, '1 KiB': KiB, '64 KiB': 64 * KiB };
const [APPEND, BATCH, SHARDS] = [
  'flightrec append',
  'flightrec appendBatch',
  'flightrec, 8 streams on shards',
];
const [DISK, GRPC] = ['floor: plain writes', 'floor: grpc-js discarding'];

function sustained(name, frameBytes, tiny) {
  const input = { frameBytes, ringBytes: (tiny ? 64 : 256) * MiB };
  // The databases are slow enough with small frames that a ring of this size would take minutes.
  const small = { frameBytes, ringBytes: (tiny ? 1 : frameBytes === 64 ? 16 : 64) * MiB };
  const isSmall = frameBytes === 64;
  return {
    id: `append-${frameBytes}`,
    title: `Sustained writes of ${name}`,
    isCharted: true,
    contenders: {
      [APPEND]: ['stores/flightrec', 'append', input],
      [BATCH]: ['stores/flightrec', 'appendBatch', input],
      [SHARDS]: ['stores/flightrec', 'coordinator', input],
      NanoTS: ['stores/nanots', 'append', input],
      'better-sqlite3': ['stores/sqlite', 'append', small],
      lmdb: ['stores/lmdb', 'append', small],
      '@mcap/core': ['stores/mcap', 'append', small],
      [DISK]: ['stores/disk', 'write', input],
    },
    targets: [
      ['append ÷ NanoTS', (of) => of(APPEND) / of('NanoTS'), '≥', isSmall ? 3 : 4],
      isSmall
        ? ['appendBatch ÷ NanoTS', (of) => of(BATCH) / of('NanoTS'), '≥', 5]
        : ['append ÷ disk floor', (of) => of(APPEND) / of(DISK), '≥', 0.8],
      [
        '8 streams ÷ faster of append and appendBatch',
        (of) => of(SHARDS) / Math.max(of(APPEND), of(BATCH)),
        '≥',
        0.8,
      ],
    ],
  };
}

function embedded(tiny) {
  const latency = { frameBytes: KiB, ringBytes: (tiny ? 64 : 256) * MiB };
  const reads = {
    frameBytes: 64,
    frames: tiny ? 20_000 : 10_000_000,
    seeks: tiny ? 1000 : 100_000,
  };
  const share =
    (metric, who = 'NanoTS') =>
    (of) =>
      of('flightrec', metric) / of(who, metric);
  const times = (metric) => (of) => 1 / share(metric)(of);
  return [
    ...Object.entries(SIZES).map(([name, bytes]) => sustained(name, bytes, tiny)),
    {
      id: 'latency',
      title: 'Append latency, 1 KiB at half the top rate',
      contenders: {
        flightrec: ['stores/flightrec', 'latency', latency],
        NanoTS: ['stores/nanots', 'latency', latency],
        'flightrec, at about the rate of NanoTS': [
          'stores/flightrec',
          'latency',
          { ...latency, framesPerMs: 200 },
        ],
      },
      targets: [
        ['p99.9 ÷ NanoTS', share('p99.9, µs'), '≤', 0.2],
        ['maximum ÷ NanoTS', share('maximum, µs'), '≤', 0.2],
      ],
    },
    {
      id: 'reads',
      title: `Seek and scan among ${reads.frames.toLocaleString('en-US')} frames of 64 B`,
      mostRuns: 1,
      contenders: {
        flightrec: ['stores/flightrec', 'read', reads],
        NanoTS: ['stores/nanots', 'read', reads],
        lmdb: ['stores/lmdb', 'read', reads],
        'better-sqlite3': ['stores/sqlite', 'read', reads],
      },
      targets: [
        ['seek, times as fast as NanoTS', times('seek, µs'), '≥', 10],
        ['seek ÷ lmdb', share('seek, µs', 'lmdb'), '≤', 1],
        ['scan, times as fast as NanoTS', times('scan, ns a frame'), '≥', 2],
        ['scan, ns a frame', (of) => of('flightrec', 'scan, ns a frame'), '≤', 1000],
      ],
    },
  ];
}

function flight(tiny) {
  const ringBytes = (tiny ? 64 : 256) * MiB;
  const large = {
    ringBytes,
    frameBytes: 64 * KiB,
    rows: 16,
    bytes: tiny ? 8 * MiB : 4 * ringBytes,
  };
  const single = { ...large, frameBytes: 16 * KiB, rows: 1 };
  const distant = { ...large, roundTripMs: 20 };
  const cameras = { seconds: tiny ? 1 : 15, ringBytes: (tiny ? 256 : 4096) * MiB };
  const put = (server, input) => ['flight/transfers', 'put', { ...input, server }];
  return [
    {
      id: 'put-large',
      title: 'DoPut from pyarrow, 1 MiB batches',
      isCharted: true,
      contenders: {
        flightrec: put('flightrec', large),
        [GRPC]: put('tuned', large),
        [DISK]: ['stores/disk', 'write', large],
      },
      targets: [
        ['÷ lower floor', (of) => of('flightrec') / Math.min(of(GRPC), of(DISK)), '≥', 0.7],
      ],
    },
    {
      id: 'put-single',
      title: 'DoPut from pyarrow, one 16 KiB frame a batch',
      contenders: { flightrec: put('flightrec', single), [GRPC]: put('tuned', single) },
      targets: [['÷ grpc-js floor', (of) => of('flightrec') / of(GRPC), '≥', 0.5]],
    },
    {
      id: 'get',
      title: 'DoGet to pyarrow',
      isCharted: true,
      contenders: {
        flightrec: ['flight/transfers', 'get', { ...large, server: 'flightrec' }],
        'pyarrow, from memory': ['flight/transfers', 'get', { ...large, server: 'pyarrow' }],
        'floor: grpc-js, from memory': ['flight/transfers', 'get', { ...large, server: 'tuned' }],
      },
      targets: [
        ["÷ pyarrow's server", (of) => of('flightrec') / of('pyarrow, from memory'), '≥', 0.8],
      ],
    },
    {
      id: 'put-distant',
      title: 'DoPut through a 20 ms round trip',
      contenders: {
        flightrec: put('flightrec', distant),
        'untuned grpc-js': put('untuned', { ...distant, bytes: (tiny ? 1 : 4) * MiB }),
      },
      targets: [['MB/s', (of) => of('flightrec'), '≥', 100]],
    },
    {
      id: 'cameras',
      title: 'Cameras at 30 frames/s and 4 Mbit/s, each with a follower',
      mostRuns: 3,
      contenders: Object.fromEntries(
        (tiny ? [4] : [96, 128, 160]).map((count) => [
          `${count} cameras`,
          ['flight/cameras', 'record', { ...cameras, count }],
        ]),
      ),
      targets: [
        ['128: frames dropped', (of) => of('128 cameras', 'dropped'), '≤', 0],
        ['128: p99 to the follower, ms', (of) => of('128 cameras', 'p99, ms'), '≤', 33],
        ['128: memory beside the mapping, MB', (of) => of('128 cameras', 'memory, MB'), '≤', 500],
      ],
    },
  ];
}

function costs(tiny) {
  const ringBytes = (tiny ? 64 : 256) * MiB;
  const seconds = tiny ? 1 : 10;
  const scale = (factor) => [
    'costs',
    'scale',
    { ringBytes: factor * (tiny ? 8 : 200) * MiB, streams: factor * (tiny ? 2 : 20) },
  ];
  const crash = (MiBs) => [
    'costs',
    'openAfterCrash',
    { ringBytes: (MiBs * MiB) / (tiny ? 32 : 1) },
  ];
  return [
    {
      id: 'costs',
      title: 'Disk and processor use',
      mostRuns: 1,
      contenders: {
        'recycling evicted blocks': ['costs', 'coldRecycling', { ringBytes }],
        '100 bytes a second': ['costs', 'slowStream', { ringBytes, seconds }],
        'idle server': ['costs', 'idleServer', { ringBytes, seconds }],
      },
      targets: [
        ['recycling: KiB read', (of) => of('recycling evicted blocks', 'KiB read'), '≤', 0],
        [
          'slow stream: KiB a flush',
          (of) => of('100 bytes a second', 'KiB written a flush'),
          '≤',
          64,
        ],
        ['idle: % of a core', (of) => of('idle server', '% of a core'), '≤', 1],
      ],
    },
    {
      id: 'scale',
      title: 'Ten times the store, frames and streams',
      mostRuns: 1,
      contenders: { '1×': scale(1), '10×': scale(10) },
    },
    {
      id: 'crash',
      title: 'Opening a full store after a crash, with a cold cache',
      mostRuns: 1,
      contenders: { '1 GiB': crash(1024), '8 GiB': crash(8192) },
    },
  ];
}

function tables(tiny) {
  const fleet = tiny
    ? { sensors: 2000, days: 3, ringBytes: 64 * MiB }
    : { sensors: 1_000_000, days: 365, ringBytes: 1024 * MiB };
  return [
    {
      id: 'tables',
      title: `A table of ${fleet.sensors.toLocaleString('en-US')} sensors`,
      mostRuns: 3,
      contenders: { flightrec: ['flight/sensors', 'record', fleet] },
    },
  ];
}

export function listWork(tiny) {
  return [...embedded(tiny), ...flight(tiny), ...tables(tiny), ...costs(tiny)];
}
