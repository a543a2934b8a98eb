# One node, with its queue and matrices in a volume.
#   docker compose -f docker/compose.yaml up
services:
  bgmp:
    build: ..
    image: bgmp
    read_only: true
    restart: unless-stopped
    ports:
      - "127.0.0.1:8080:8080"
    environment:
      - BGMP_API_KEY
    volumes:
      - data:/data

volumes:
  data:
