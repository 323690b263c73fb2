import { setMaxListeners } from 'node:events';
import { parentPort, workerData } from 'node:worker_threads';
import type { Assignment, Call, Calls, FromThread, Result, ThreadSetup, ToThread } from '../protocol.ts';
import { Cursor } from '../supervision/cursor.ts';
import { guardThread } from '../supervision/guard.ts';
import { classify } from './failure.ts';
import { runStep } from './steps/index.ts';
import { Workshop } from './workshop.ts';

const READING_INTERVAL_MS = 250;

const attempts = new Map<string, AbortController>();
const answers = new Map<number, { resolve(value: never): void; reject(error: Error): void }>();
let lastCall = 0;

/** A stray rejection ends a load only some records later, and a rollback has to get as far. */
function ignore(): void {}

function send(message: FromThread): void {
  parentPort?.postMessage(message);
}

function ask<Value>(call: Call): Promise<Value> {
  return new Promise((resolve, reject) => {
    answers.set(++lastCall, { resolve, reject });
    send({ type: 'call', id: lastCall, call });
  });
}

const calls: Calls = {
  lease: (...args) => ask({ name: 'lease', args }),
  connect: (...args) => ask({ name: 'connect', args }),
  disconnect: (...args) => ask({ name: 'disconnect', args }),
};
const shop = new Workshop(workerData as ThreadSetup, calls);

function sendReading(): void {
  send({ type: 'reading', reading: shop.meter.read(shop.publisher.stats(), attempts.size > 0) });
}

async function start({ attempt: id, cursor, ...assignment }: Assignment): Promise<void> {
  const stopper = new AbortController();
  // Each write of a rollback that waits listens to it.
  setMaxListeners(0, stopper.signal);
  attempts.set(id, stopper);
  if (assignment.task.step === 'undo') process.off('unhandledRejection', ignore).on('unhandledRejection', ignore);
  let result: Result;
  try {
    result = {
      outcome: await runStep({ ...assignment, id, shop, cursor: new Cursor(cursor), signal: stopper.signal }),
    };
  } catch (error) {
    result = { failure: classify(error) };
  }
  sendReading();
  attempts.delete(id);
  send({ type: 'ended', attempt: id, result });
}

guardThread();
setInterval(sendReading, READING_INTERVAL_MS);
parentPort?.on('message', (message: ToThread) => {
  if (message.type === 'start') void start(message.assignment);
  else if (message.type === 'abort') attempts.get(message.attempt)?.abort();
  else if (message.type === 'permit') shop.permit(message.permit);
  else {
    const answer = answers.get(message.id);
    answers.delete(message.id);
    if (message.error === undefined) answer?.resolve(message.value as never);
    else answer?.reject(new Error(message.error));
  }
});
