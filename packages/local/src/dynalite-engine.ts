import { EventEmitter } from 'node:events';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';

export interface EngineReply {
  status: number;
  body: string;
}

/** Answers one DynamoDB operation, such as `PutItem`, given its JSON. */
export type DynamoEngine = (operation: string, body: Buffer | string) => Promise<EngineReply>;

const HEADERS = {
  'content-type': 'application/x-amz-json-1.0',
  // dynalite looks at the form of a signature only.
  authorization: 'AWS4-HMAC-SHA256 Credential=local, SignedHeaders=host, Signature=local',
  'x-amz-date': '20000101T000000Z',
};

/**
 * dynalite on LevelDB in a folder, or in memory. It is handed whole requests rather than sockets, because a client
 * that dies halfway through sending makes it throw.
 */
export function openDynalite(folder?: string): DynamoEngine {
  const dynalite: (options: object) => EventEmitter = createRequire(import.meta.url)('dynalite');
  const server = dynalite({ path: folder, createTableMs: 0, deleteTableMs: 0, updateTableMs: 0 });

  const call: DynamoEngine = (operation, body) =>
    new Promise((resolve) => {
      const headers = { ...HEADERS, 'x-amz-target': `DynamoDB_20120810.${operation}` };
      const request = Object.assign(new EventEmitter(), { method: 'POST', url: '/', headers });
      const response = {
        statusCode: 200,
        setHeader() {},
        end: (text = '') => resolve({ status: response.statusCode, body: text }),
      };
      server.emit('request', request, response);
      request.emit('data', typeof body === 'string' ? Buffer.from(body) : body);
      request.emit('end');
    });

  return async (operation, body) => {
    const reply = await call(operation, body);
    if (reply.status !== 200 || !/^(Create|Update|Delete)Table$/.test(operation)) return reply;
    // Even with no delay, the table settles on a timer after the reply.
    const table = JSON.stringify({ TableName: JSON.parse(reply.body).TableDescription.TableName });
    for (let tries = 0; tries < 1000; tries++) {
      if (!/"TableStatus":"\w+ING"/.test((await call('DescribeTable', table)).body)) break;
      await sleep(2);
    }
    return reply;
  };
}
