/** gRPC reflection, for the Flight and health services. */
import type { Server } from '@grpc/grpc-js';
import { loadSync, type MessageTypeDefinition, type PackageDefinition } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import { protoPath as healthProtoPath } from 'grpc-health-check';
import descriptor, { type IFileDescriptorProto } from 'protobufjs/ext/descriptor/index.js';
import { FLIGHT_PACKAGE } from './protocol.js';

/**
 * protobufjs names a map's entry type `Statuses` where protobuf demands `StatusesEntry`, and strict
 * clients, such as those in Go, then refuse the whole file.
 */
function nameMapEntries(bytes: Buffer): Buffer {
  const file = descriptor.FileDescriptorProto.decode(bytes) as IFileDescriptorProto;
  for (const { nestedType = [], field = [] } of file.messageType ?? []) {
    for (const entry of nestedType) {
      const { name = '', options } = entry;
      if (!options?.mapEntry || name.endsWith('Entry')) continue;
      entry.name = `${name}Entry`;
      for (const map of field) if (map.typeName === name) map.typeName = entry.name;
    }
  }
  return Buffer.from(descriptor.FileDescriptorProto.encode(file).finish());
}

function healthPackage(): PackageDefinition {
  const name = 'grpc.health.v1.HealthCheckRequest';
  // Each message carries the descriptor of its whole file, which is all that reflection reads.
  const message = loadSync(healthProtoPath, { keepCase: true })[name] as MessageTypeDefinition<
    object,
    object
  >;
  const fileDescriptorProtos = message.fileDescriptorProtos.map(nameMapEntries);
  return { [name]: { ...message, fileDescriptorProtos } };
}

export function serveReflection(server: Server): void {
  new ReflectionService({ ...FLIGHT_PACKAGE, ...healthPackage() }).addToServer(server);
}
