/** DoAction and ListActions: flightrec's own actions, and Flight SQL's. */
import { type Action, ACTIONS, isActionName, runAction } from '../operations/actions.js';
import { encodeJson, parseObject } from '../operations/json.js';
import { FlightrecError, show } from '../store/error.js';
import type { Call } from './call.js';
import type { Context } from './context.js';
import { PROTOCOL_ACTIONS } from './sql/actions.js';

export async function doAction(call: Call<'DoAction'>, context: Context): Promise<void> {
  const { type = '', body: bytes } = call.request();
  if (Object.hasOwn(PROTOCOL_ACTIONS, type)) {
    const body = await PROTOCOL_ACTIONS[type].run(bytes, call, context);
    if (body) await call.send({ body });
    return;
  }
  if (!isActionName(type)) {
    throw new FlightrecError(
      'UNIMPLEMENTED',
      `There is no action ${show(type)}. The actions are ${Object.keys(ACTIONS).join(', ')}, and ` +
        "Flight SQL's.",
    );
  }
  const request = parseObject(bytes, `The body of ${type}`);
  const result = await call.unlessAborted(runAction(type, request, call.database, context));
  await call.send({ body: encodeJson(result) });
}

export async function listActions(call: Call<'ListActions'>): Promise<void> {
  for (const [type, { does, required = [], optional = [] }] of Object.entries<Action>(ACTIONS)) {
    const keys = [...required, ...optional.map((key) => `[${key}]`)].join(', ');
    await call.send({ type, description: keys ? `${does}. JSON keys: ${keys}.` : `${does}.` });
  }
  for (const [type, { does }] of Object.entries(PROTOCOL_ACTIONS)) {
    if (does) await call.send({ type, description: `${does}. Its body is Flight SQL's.` });
  }
}
