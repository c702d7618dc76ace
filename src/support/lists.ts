/** One field of each. */
export function pluck<T, Key extends keyof T>(items: readonly T[], key: Key): T[Key][] {
  return items.map((item) => item[key]);
}

export function* inBatches<T>(items: readonly T[], size: number): Generator<T[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

/** The items at fault, for a test that can only judge many at once. It halves the list until each stands alone. */
export async function findFaulty<T>(
  items: readonly T[],
  areSound: (some: readonly T[]) => Promise<unknown>,
): Promise<T[]> {
  if (items.length === 0 || (await areSound(items))) return [];
  const half = items.length >> 1;
  if (half === 0) return [...items];
  return [...(await findFaulty(items.slice(0, half), areSound)), ...(await findFaulty(items.slice(half), areSound))];
}

/** `Array.fromAsync`, which Node 20 lacks. */
export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}
