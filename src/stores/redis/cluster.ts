export interface NodeRedisCluster {
  sendCommand(firstKey: string | undefined, isReadonly: boolean, args: string[]): Promise<unknown>;
}

const PATIENCE_MS = 1000;

export function isNodeRedisCluster(client: object): client is NodeRedisCluster {
  return 'getSlotMaster' in client && 'sendCommand' in client;
}

/**
 * node-redis 5 reads a cluster's layout again only when a node redirects it, so it waits for a dead primary for ever.
 * When a call fails or is slow, this asks another node about the key, at most once a second, to draw a redirection.
 */
export function followingFailovers(cluster: NodeRedisCluster) {
  let lastAsked = Number.NEGATIVE_INFINITY;

  async function askAround(keys: string[]): Promise<void> {
    if (performance.now() - lastAsked < PATIENCE_MS) return;
    lastAsked = performance.now();
    try {
      // With no key to route by, the client takes its nodes in turn.
      await cluster.sendCommand(undefined, false, ['EXISTS', ...keys]);
    } catch {
      // The call that led here reports the outage.
    }
  }

  return async <T>(keys: string[], call: Promise<T>): Promise<T> => {
    const timer = setTimeout(askAround, PATIENCE_MS, keys).unref();
    try {
      return await call;
    } catch (error) {
      void askAround(keys);
      throw error;
    } finally {
      clearTimeout(timer);
    }
  };
}
