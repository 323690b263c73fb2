import { appendFileSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { openStore } from '../src/index.ts';
import { bytesOf, keysOf, MiB } from './reading.ts';

let folder;
let store;
beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'penstock-folder-'));
  store = openStore(folder);
});
afterEach(() => {
  vi.restoreAllMocks();
  rmSync(folder, { recursive: true });
});

async function fileHandlePrototype() {
  const handle = await open(folder);
  await handle.close();
  return Object.getPrototypeOf(handle);
}

test('a file is hidden while it is written and until it is synced', async () => {
  const prototype = await fileHandlePrototype();
  const namesAtSync = [];
  vi.spyOn(prototype, 'sync').mockImplementation(async () => void namesAtSync.push(readdirSync(folder)));
  await store.put('part', Buffer.alloc(MiB));
  expect(namesAtSync).toEqual([[expect.stringMatching(/^\./)], ['part']]);
});

test('a full disk is named, and the file can never be finished', async () => {
  const upload = store.upload('data/part');
  await upload.write(Buffer.alloc(MiB));
  const full = Object.assign(new Error('ENOSPC'), { code: 'ENOSPC', syscall: 'write' });
  vi.spyOn(await fileHandlePrototype(), 'write').mockRejectedValueOnce(full);
  const failure = { kind: 'failed', message: `Cannot write ${folder}/data/part: the disk is full.` };
  await expect(upload.write(Buffer.alloc(MiB))).rejects.toMatchObject(failure);
  await expect(upload.finish()).rejects.toMatchObject(failure);
  expect(readdirSync(folder)).toEqual([]);
});

test('a store that is a file is bad input', async () => {
  await store.put('file', 'x');
  await expect(store.at('file').put('a/b', 'x')).rejects.toThrow('a file is where a folder should be');
});

test('pruning never fails a writer in the same folder, and spares the root', async () => {
  const churn = async (name) => {
    for (let turn = 0; turn < 30; turn++) {
      expect(await store.create(`a/b/${name}`, 'x')).toBe(true);
      await store.remove([`a/b/${name}`]);
    }
  };
  await Promise.all(['p', 'q', 'r'].map(churn));
  expect(readdirSync(folder)).toEqual([]);
});

test('a file that is rewritten while it is read fails the read', async () => {
  await store.put('file', Buffer.alloc(MiB));
  const chunks = store.read('file');
  await chunks.next();
  appendFileSync(join(folder, 'file'), 'more');
  await expect(bytesOf(chunks)).rejects.toThrow('has changed');
});

test('a listing follows links, but not in circles', async () => {
  mkdirSync(join(folder, 'real'));
  writeFileSync(join(folder, 'real/file'), 'x');
  symlinkSync('real', join(folder, 'linked'));
  symlinkSync('..', join(folder, 'real/up'));
  symlinkSync('nowhere', join(folder, 'broken'));
  expect(await keysOf(store)).toEqual(['linked/file', 'real/file']);
});
