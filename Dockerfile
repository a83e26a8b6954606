FROM node:24-alpine AS build
WORKDIR /app
COPY package.json package-lock.json ./
# The build needs only the compiler. The test tools are two thirds of the packages.
RUN npm pkg delete devDependencies.tap devDependencies.playwright-core devDependencies.@biomejs/biome \
  && npm ci --ignore-scripts
COPY tsconfig.json ./
COPY migrations ./migrations
COPY src ./src
# This Node has its own SQLite, so the optional package for older ones is left out.
RUN npm run build && npm prune --omit=dev --omit=optional --ignore-scripts

FROM node:24-alpine
WORKDIR /app
ENV NODE_ENV=production HOST=0.0.0.0
# Node otherwise sizes its heap by the machine's memory, and lets garbage fill hundreds of MiB.
ENV NODE_OPTIONS="--max-semi-space-size=16 --max-old-space-size=512"
# A new named volume takes its owner from the folder that it is mounted on. DATA_DIR is left unset on purpose: with no
# volume here, a default would sign everyone out at each deploy.
RUN mkdir -m 700 /data && chown node:node /data
COPY package.json ./
COPY examples/static ./examples/static
COPY --from=build /app/node_modules ./node_modules
COPY --from=build /app/dist ./dist
USER node
EXPOSE 3000
# `-Y off` keeps the check away from any proxy that the environment names.
HEALTHCHECK --interval=15s --timeout=5s --start-period=10s CMD wget -Y off -qO /dev/null "http://127.0.0.1:${PORT:-3000}/readyz"
ENTRYPOINT ["node", "dist/src/cli.js"]
