/** Checks the options of `Client`'s calls, and brings them into the forms that JSON keeps exactly. */
import type { AsyncWriterOptions, FollowOptions } from '../coordinator/recorder.js';
import { invalid, show } from '../store/error.js';
import { checkStreamName } from '../store/names.js';
import { checkBoolean, checkInteger, checkKeys } from '../store/options.js';
import { parseTime } from '../store/time.js';
import type { HoldOptions, PolicyChange, PolicyScope, RangeOptions } from '../store/types.js';
import { formatDuration, parseDuration, parseSize } from '../store/units.js';

const RANGE_KEYS = ['database', 'from', 'to'];

function bounds({ from, to }: RangeOptions): object {
  return {
    from: from === undefined ? undefined : parseTime(from, 'from'),
    to: to === undefined ? undefined : parseTime(to, 'to'),
  };
}

export function rangeRequest(options: RangeOptions): object {
  checkKeys(options, RANGE_KEYS);
  return bounds(options);
}

export function readRequest(options: FollowOptions): object {
  checkKeys(options, [
    ...RANGE_KEYS,
    'afterSeq',
    'limit',
    'reverse',
    'keyframe',
    'follow',
    'signal',
  ]);
  const { afterSeq, limit } = options;
  return {
    ...bounds(options),
    afterSeq: afterSeq === undefined ? undefined : checkInteger(afterSeq, 'afterSeq', 0),
    limit: limit === undefined ? undefined : checkInteger(limit, 'limit', 0),
    reverse: checkBoolean(options.reverse, 'reverse'),
    keyframe: checkBoolean(options.keyframe, 'keyframe'),
    follow: checkBoolean(options.follow, 'follow'),
  };
}

export function holdRequest(options: HoldOptions): object {
  checkKeys(options, [...RANGE_KEYS, 'expires']);
  let { expires } = options;
  // A number is a duration here, but would be a time on the wire.
  if (typeof expires === 'number') expires = formatDuration(parseDuration(expires, 'expires'));
  else if (expires !== undefined && typeof expires !== 'string')
    expires = parseTime(expires, 'expires');
  return { ...bounds(options), expires };
}

export function scopeRequest(scope: PolicyScope): object {
  checkKeys(scope, ['database', 'stream']);
  return { stream: scope.stream === undefined ? undefined : checkStreamName(scope.stream).name };
}

export function limitsRequest(change: PolicyChange): object {
  checkKeys(change, ['minBytes', 'maxBytes', 'maxAge']);
  const limit = (key: keyof PolicyChange, parse: typeof parseSize): unknown => {
    const value = change[key];
    return value === undefined || value === null || value === 'never' ? value : parse(value, key);
  };
  return {
    minBytes: limit('minBytes', parseSize),
    maxBytes: limit('maxBytes', parseSize),
    maxAge: limit('maxAge', parseDuration),
  };
}

export function checkWriterOptions(options: AsyncWriterOptions): void {
  checkKeys(options, ['database', 'metadata', 'order', 'onProgress']);
  //WRITER
  void invalid;
  void show;
}
