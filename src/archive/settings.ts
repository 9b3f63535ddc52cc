/** Where an archive is. It holds no secret: credentials come from the AWS SDK's own sources. */
export interface ArchiveLocation {
  /** An absolute path, or `s3://bucket/prefix`. */
  url: string;
  s3Endpoint?: string;
  s3Region?: string;
  s3PathStyle?: boolean;
}

export interface ArchiveSettings extends ArchiveLocation {
  /** The folder for copies of S3's files. Several processes may share it. */
  cacheDirectory: string;
  cacheBytes: number;
  /** How long a file that this server made stays on its disk, beside the cache's bound. */
  keepLocalMs: number;
  /** How long a replaced file stays, for readers that this server does not know of. */
  graceMs: number;
}
