/** A frame's bytes as a body: what is stored of an upload, and what a browser is told of a download. */
import { invalid } from '../store/error.js';
import type { Headers } from './route.js';

/** Pictures that can hold no script, by their first bytes. SVG is not one. */
const PICTURES: [mediaType: string, start: RegExp][] = [
  ['image/jpeg', /^ffd8ff/],
  ['image/png', /^89504e470d0a1a0a/],
  ['image/gif', /^474946383[79]61/],
  ['image/webp', /^52494646.{8}57454250/],
];
const BYTES_TYPE = 'application/octet-stream';

export const PAYLOAD_TYPES = [...PICTURES.map(([mediaType]) => mediaType), BYTES_TYPE];

/** The writer has no say in the type, so no payload is ever served as a page. */
export function payloadHeaders(data: Uint8Array): Headers {
  const start = Buffer.from(data.subarray(0, 12)).toString('hex');
  const picture = PICTURES.find(([, pattern]) => pattern.test(start));
  return picture
    ? { 'Content-Type': picture[0] }
    : { 'Content-Type': BYTES_TYPE, 'Content-Disposition': 'attachment' };
}

/** The body itself, unless it is a form as `curl -F` and cameras send it: then its one file. */
export async function payloadOf(body: Buffer, contentType = ''): Promise<Uint8Array> {
  const isForm =
    /^multipart\/form-data\s*;/i.test(contentType) && /^\s*--/.test(body.toString('latin1', 0, 8));
  if (!isForm) return body;
  const upload = new Response(body as Uint8Array<ArrayBuffer>, {
    headers: { 'content-type': contentType },
  });
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- It is for buffering, and the body is whole already.
  const form = await upload.formData().catch(() => {
    throw invalid('The body is not the form that its Content-Type says. Post the bytes alone.');
  });
  const files = [...form.values()].filter((value) => typeof value !== 'string');
  if (files.length === 1) return new Uint8Array(await files[0].arrayBuffer());
  throw invalid(`A form must hold one file, not ${files.length}. Post each frame by itself.`);
}
