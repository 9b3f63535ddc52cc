/** Frames without an Arrow library: one to a request, or a range as JSON. */
import { z } from 'zod';
import { checkByWireName, encodeJson, isJsonObject } from '../../operations/json.js';
import { FlightrecError, invalid, show } from '../../store/error.js';
import { KEY_FRAME } from '../../store/format/layout.js';
import { framesOf } from '../../store/frames.js';
import { checkStreamName, describeStream, type StreamName } from '../../store/names.js';
import { parseRead } from '../../store/requests.js';
import { formatTime, parseTime } from '../../store/time.js';
import type { Frame, FrameBatch, Metadata } from '../../store/types.js';
import { DATABASE_KEYS, databaseOf, digits, flag, integer, time } from '../parameters.js';
import { PAYLOAD_TYPES, payloadHeaders, payloadOf } from '../payloads.js';
import { JSON_TYPE, jsonReply, type Reply, route, spoilJson } from '../route.js';
import { FRAMES, STREAMS } from '../shapes.js';

const FRAMES_URL = '/api/v1/streams/{stream}/frames';
const STREAM_URL =
  /^(\/api\/v1\/streams\/)([^?]+?)(\/(?:frames(?:\/(?:latest|\d+))?|segments)\/?(?:\?.*)?)$/;

/** A name's slashes may come as they are, since people type them and proxies unescape them. */
export function escapeStreamName(url: string): string {
  const match = STREAM_URL.exec(url);
  return match ? match[1] + match[2].replaceAll('/', '%2F') + match[3] : url;
}

const STREAM_PATH = z.object({ stream: z.string() });
const PLACE_HEADERS = { 'Flightrec-Seq': "The frame's seq", 'Flightrec-Time': "The frame's time" };
const PAYLOAD_OUTCOMES = {
  200: {
    description: 'The payload',
    content: Object.fromEntries(PAYLOAD_TYPES.map((mediaType) => [mediaType, null])),
    headers: { ...PLACE_HEADERS, 'Flightrec-Flags': 'Its flags', 'Flightrec-Aux': 'Its aux' },
  },
};

function parseMetadata(text: string): Metadata {
  try {
    const metadata: unknown = JSON.parse(text);
    if (isJsonObject(metadata)) return metadata;
  } catch {
    // The message below covers this too.
  }
  throw invalid(`metadata must be a JSON object, not ${show(text)}.`);
}

const listStreams = route({
  method: 'GET',
  url: '/api/v1/streams',
  summary: 'Lists frame streams, of every database unless one is named',
  query: z.strictObject(DATABASE_KEYS),
  outcomes: { 200: { description: 'The streams', content: { [JSON_TYPE]: STREAMS } } },
  async handle({ coordinator, query }) {
    const streams = await coordinator.streams({ database: databaseOf(query) });
    return jsonReply(encodeJson({ streams }));
  },
});

const postFrame = route({
  method: 'POST',
  url: FRAMES_URL,
  summary: 'Stores the body as one frame',
  path: STREAM_PATH,
  query: z.strictObject({
    ...DATABASE_KEYS,
    time: time.optional().describe("RFC 3339, or nanoseconds. The server's clock by default"),
    flags: integer.optional().describe('32 bits, of which bit 0 marks a key frame'),
    keyframe: flag.optional().describe('true sets bit 0 of flags'),
    aux: digits.transform(BigInt).optional().describe('A signed 64-bit integer of your own'),
    metadata: z.string().optional().describe("The segment's metadata, as a JSON object"),
    no_sync: flag.optional().describe('true answers once the frame is written, before the flush'),
  }),
  accepts: { '*/*': null },
  outcomes: { 204: { description: 'The frame is stored', headers: PLACE_HEADERS } },
  async handle(call) {
    const { path, query, headers } = call;
    const { flags = 0, keyframe, metadata } = query;
    const posted = await call.posts.post({
      stream: path.stream,
      database: databaseOf(query),
      metadata: metadata === undefined ? undefined : parseMetadata(metadata),
      time: query.time,
      // Not a bitwise or, which would bring flags that are out of range into it.
      flags: keyframe && flags % 2 === 0 ? flags + KEY_FRAME : flags,
      aux: query.aux,
      data: await payloadOf(await call.body(), headers['content-type']),
      waitsForDisk: !query.no_sync,
    });
    return {
      status: 204,
      headers: { 'Flightrec-Seq': posted.seq, 'Flightrec-Time': formatTime(posted.time) },
    };
  },
});

function frameJson(
  { time, seq, flags, aux, data, metadata, gap }: Frame,
  withData: boolean,
): string {
  let json = `{"time":"${formatTime(time)}","seq":${seq},"flags":${flags},"aux":${aux}`;
  json += `,"size":${data.length}`;
  if (metadata) json += `,"metadata":${JSON.stringify(metadata)}`;
  if (gap) json += `,"gap":${encodeJson(gap).toString()}`;
  if (withData) json += `,"data":"${Buffer.from(data).toString('base64')}"`;
  return `${json}}`;
}

async function* framesJson(
  batches: AsyncIterable<FrameBatch>,
  withData: boolean,
): AsyncGenerator<string, void> {
  let piece = '{"frames":[';
  let count = 0;
  for await (const batch of batches) {
    for (const frame of framesOf(batch)) {
      piece += `${count++ === 0 ? '' : ','}\n${frameJson(frame, withData)}`;
    }
    yield piece;
    piece = '';
  }
  yield `${piece}${count === 0 ? '' : '\n'}]}\n`;
}

const listFrames = route({
  method: 'GET',
  url: FRAMES_URL,
  summary: 'Lists the frames with from <= time < to, in order of seq',
  path: STREAM_PATH,
  query: z.strictObject({
    ...DATABASE_KEYS,
    from: time.optional(),
    to: time.optional(),
    after_seq: integer.optional().describe('Leaves out frames up to and including this seq'),
    limit: integer.optional().describe('The most frames. There is no limit by default'),
    reverse: flag.optional().describe('true lists the newest first'),
    keyframe: flag.optional().describe('true starts at the last key frame at or before from'),
    data: flag.optional().describe('true adds each payload, in base64'),
  }),
  outcomes: { 200: { description: 'The frames, streamed', content: { [JSON_TYPE]: FRAMES } } },
  handle({ coordinator, path, query, signal }) {
    const { from, to, after_seq: afterSeq, limit, reverse, keyframe, data = false } = query;
    const options = { database: databaseOf(query), from, to, afterSeq, limit, reverse, keyframe };
    checkByWireName(() => parseRead(path.stream, options));
    const batches = coordinator.readBatches(path.stream, { ...options, signal });
    return jsonReply({ pieces: framesJson(batches, data), spoil: spoilJson });
  },
});

/** `which` completes "has no frame". */
function noFrame(stream: StreamName, which: string): FlightrecError {
  return new FlightrecError('NOT_FOUND', `${describeStream(stream)} has no frame ${which}.`);
}

function payloadReply(frame: Frame): Reply {
  const headers = {
    ...payloadHeaders(frame.data),
    'Flightrec-Seq': frame.seq,
    'Flightrec-Time': formatTime(frame.time),
    'Flightrec-Flags': frame.flags,
    'Flightrec-Aux': String(frame.aux),
  };
  return { status: 200, headers, body: frame.data };
}

const getLatest = route({
  method: 'GET',
  url: `${FRAMES_URL}/latest`,
  summary: "Gives the newest frame's payload, or that of the one showing at a time",
  path: STREAM_PATH,
  query: z.strictObject({
    ...DATABASE_KEYS,
    at: time.optional().describe('Picks the frame with the greatest time at or before this one'),
    _: z.string().optional().describe('Ignored. A page changes it to load an image again'),
  }),
  outcomes: PAYLOAD_OUTCOMES,
  handle({ coordinator, path, query }) {
    const stream = checkStreamName(path.stream, databaseOf(query));
    const at = query.at === undefined ? undefined : parseTime(query.at, 'at');
    const cursor = coordinator.cursor(stream);
    if (!(at === undefined ? cursor.last() : cursor.seekBefore(at))) {
      throw noFrame(stream, at === undefined ? 'stored' : `at or before ${formatTime(at)}`);
    }
    const { time, seq, flags, aux } = cursor;
    return payloadReply({ time, seq, flags, aux, data: cursor.read() });
  },
});

const getBySeq = route({
  method: 'GET',
  url: `${FRAMES_URL}/{seq}`,
  summary: "Gives one frame's payload",
  path: STREAM_PATH.extend({
    seq: z
      .string()
      .regex(/^\d{1,15}$/, 'a seq, or "latest"')
      .transform(Number),
  }),
  query: z.strictObject(DATABASE_KEYS),
  outcomes: PAYLOAD_OUTCOMES,
  async handle({ coordinator, path, query }) {
    const stream = checkStreamName(path.stream, databaseOf(query));
    const options = { database: stream.database, afterSeq: path.seq - 1, limit: 1 };
    for await (const frame of coordinator.read(stream.name, options)) {
      if (frame.seq === path.seq) return payloadReply(frame);
    }
    throw noFrame(stream, `with seq ${path.seq}`);
  },
});

export const FRAME_ROUTES = [listStreams, postFrame, listFrames, getLatest, getBySeq];
