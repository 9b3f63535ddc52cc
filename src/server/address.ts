import { BlockList, isIP } from 'node:net';

/** Whether only this machine can reach `host`. Any name but `localhost` might lead elsewhere. */
export function isLoopback(host: string): boolean {
  const version = isIP(host);
  if (version === 0) return host.toLowerCase() === 'localhost';
  const loopback = new BlockList();
  loopback.addSubnet('127.0.0.0', 8);
  loopback.addAddress('::1', 'ipv6');
  return loopback.check(host, version === 4 ? 'ipv4' : 'ipv6');
}

export function urlOf(host: string, port: number): string {
  return `grpc://${host.includes(':') ? `[${host}]` : host}:${port}`;
}
