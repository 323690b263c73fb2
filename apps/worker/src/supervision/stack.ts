import { z } from 'zod';

const pausedSchema = z.object({
  method: z.literal('Debugger.paused'),
  params: z.object({
    callFrames: z.array(
      z.object({
        functionName: z.string(),
        location: z.object({ scriptId: z.string(), lineNumber: z.number(), columnNumber: z.number() }),
      }),
    ),
  }),
});
const parsedSchema = z.object({
  method: z.literal('Debugger.scriptParsed'),
  params: z.object({ scriptId: z.string(), url: z.string() }),
});

/**
 * The stack of a thread that will not yield, in the form of `Error.stack`. Only the debugger can interrupt a loop.
 * This opens no port: the session is inside the process.
 */
export async function stackOf(threadId: number, deadlineMs = 5_000): Promise<string | undefined> {
  const session = new (await import('node:inspector')).Session();
  const urls = new Map<string, string>();
  let timer: NodeJS.Timeout | undefined;
  session.connect();
  try {
    return await new Promise((resolve) => {
      timer = setTimeout(resolve, deadlineMs, undefined);
      session.on('NodeWorker.attachedToWorker', ({ params: { sessionId, workerInfo } }) => {
        if (!workerInfo.title.startsWith(`[worker ${threadId}]`)) return;
        ['Debugger.enable', 'Debugger.pause'].forEach((method, id) => {
          session.post('NodeWorker.sendMessageToWorker', { sessionId, message: JSON.stringify({ id, method }) });
        });
      });
      session.on('NodeWorker.receivedMessageFromWorker', ({ params }) => {
        const message: unknown = JSON.parse(params.message);
        const script = parsedSchema.safeParse(message).data?.params;
        if (script) urls.set(script.scriptId, script.url);
        const frames = pausedSchema.safeParse(message).data?.params.callFrames;
        const lines = frames?.map(({ functionName, location: { scriptId, lineNumber, columnNumber } }) => {
          return `    at ${functionName || '<anonymous>'} (${urls.get(scriptId)}:${lineNumber + 1}:${columnNumber + 1})`;
        });
        if (lines) resolve(['Error', ...lines].join('\n'));
      });
      session.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
    });
  } finally {
    clearTimeout(timer);
    session.disconnect();
  }
}
