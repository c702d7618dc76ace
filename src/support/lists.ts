/** One field of each item. */
export function pluck<T, Key extends keyof T>(items: readonly T[], key: Key): T[Key][] {
  return items.map((item) => item[key]);
}

export function* inBatches<T>(items: readonly T[], size: number): Generator<T[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

export function halves<T>(items: readonly T[]): [T[], T[]] {
  return [items.slice(0, items.length >> 1), items.slice(items.length >> 1)];
}

/**
 * The items at fault, for a test that can only judge many at once. It halves the list until each faulty item stands
 * alone.
 */
export async function findFaulty<T>(
  items: readonly T[],
  areSound: (some: readonly T[]) => Promise<unknown>,
): Promise<T[]> {
  if (items.length === 0 || (await areSound(items))) return [];
  if (items.length === 1) return [...items];
  const [first, second] = halves(items);
  return [...(await findFaulty(first, areSound)), ...(await findFaulty(second, areSound))];
}

/** `Array.fromAsync`, which Node 20 lacks. */
export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}
