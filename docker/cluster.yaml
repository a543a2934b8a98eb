# A front node, workers, PostgreSQL and object storage.
#   STORAGE_PASSWORD=letters-and-digits docker compose -f docker/cluster.yaml up --scale worker=4
x-node: &node
  # Without `image`, each service gets a tag of its own, so the two builds cannot race for one.
  build: ..
  read_only: true
  restart: unless-stopped
  environment:
    - BGMP_API_KEY
    - BGMP_DATABASE_URL=postgres://bgmp:${STORAGE_PASSWORD:?choose a password}@postgres/bgmp
    - BGMP_BLOB_URL=s3://bgmp
    - AWS_ENDPOINT_URL=http://objects:7070
    - AWS_ALLOW_HTTP=true
    - AWS_REGION=us-east-1
    - AWS_ACCESS_KEY_ID=bgmp
    - AWS_SECRET_ACCESS_KEY=${STORAGE_PASSWORD}
  depends_on:
    - postgres
    - objects

services:
  front:
    <<: *node
    command: [serve, --workers, "0"]
    ports:
      - "127.0.0.1:8080:8080"

  worker:
    <<: *node

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      - POSTGRES_USER=bgmp
      - POSTGRES_PASSWORD=${STORAGE_PASSWORD}
    volumes:
      - database:/var/lib/postgresql/data

  # Versity's gateway serves a directory over S3, and each directory in it is a bucket.
  objects:
    image: versity/versitygw
    restart: unless-stopped
    command: [posix, /buckets]
    environment:
      - ROOT_ACCESS_KEY=bgmp
      - ROOT_SECRET_KEY=${STORAGE_PASSWORD}
    volumes:
      - objects:/buckets/bgmp

volumes:
  database:
  objects:
