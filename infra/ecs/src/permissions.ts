/** What each command calls. A test holds these lists to the code. */
export const PERMISSIONS = {
  /** Every role has these on the store, since any command may bring a run forward and tidy up after it. */
  objects: ['s3:AbortMultipartUpload', 's3:DeleteObject', 's3:GetObject', 's3:PutObject'],
  bucket: ['s3:ListBucket', 's3:ListBucketMultipartUploads'],
  tables: {
    worker: [
      'dynamodb:BatchGetItem',
      'dynamodb:BatchWriteItem',
      'dynamodb:DeleteItem',
      'dynamodb:DescribeTable',
      'dynamodb:PutItem',
    ],
    producer: ['dynamodb:DescribeTable', 'dynamodb:DescribeTimeToLive'],
    board: ['dynamodb:DescribeTable'],
  },
  /** The producer asks whether a table is empty, and is allowed nothing but a count. */
  counting: ['dynamodb:Scan'],
  /** For the producer's --create-tables. */
  creating: ['dynamodb:CreateTable', 'dynamodb:UpdateTimeToLive'],
};

export type Role = keyof typeof PERMISSIONS.tables;
