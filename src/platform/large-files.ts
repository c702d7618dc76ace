// Reads and writes files that are too large to hold in memory. Nothing here blocks the thread.

import { createReadStream, type PathLike, promises } from 'node:fs';

const BATCH_BYTES = 1024 * 1024;
const FLUSH_BYTES = 64 * BATCH_BYTES;
const CHUNK_BYTES = 256 * 1024;

/** Flushes as it writes, so that the disk works while the content is still being produced. */
export async function writeFlushed(
  path: string,
  content: AsyncIterable<Uint8Array>,
  signal: AbortSignal | undefined,
): Promise<void> {
  const handle = await promises.open(path, 'wx');
  let [batch, batched, unflushed] = [[] as Uint8Array[], 0, 0];
  let [writing, flushing]: Promise<unknown>[] = [];
  // A write or flush is awaited only later. Until then, its failure must not count as an unhandled rejection.
  const started = (work: Promise<unknown>): Promise<unknown> => {
    work.catch(() => {});
    return work;
  };
  const write = async (chunks: Uint8Array[], size: number): Promise<void> => {
    const { bytesWritten } = await handle.writev(chunks);
    if (bytesWritten < size) await handle.writeFile(Buffer.concat(chunks).subarray(bytesWritten));
  };
  try {
    for await (const chunk of content) {
      signal?.throwIfAborted();
      batch.push(chunk);
      batched += chunk.length;
      if (batched < BATCH_BYTES) continue;
      await writing;
      writing = started(write(batch, batched));
      [batch, batched, unflushed] = [[], 0, unflushed + batched];
      if (unflushed < FLUSH_BYTES) continue;
      await flushing;
      [flushing, unflushed] = [started(handle.datasync()), 0];
    }
    await Promise.all([writing, flushing]);
    await write(batch, batched);
    await handle.sync();
  } finally {
    await handle.close();
  }
}

export async function* readChunks(path: PathLike, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
  yield* createReadStream(path, { highWaterMark: CHUNK_BYTES, signal });
}
