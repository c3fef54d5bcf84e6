// Forms a network on one port, joins it from another, and sends an encrypted unicast each way.
// Then a third stick joins as the second one's child, and the first one's tables are read.
// Prints what zigbee-herdsman decoded, as JSON.
// Usage: node check.js CENTRE_PORT DEVICE_PORT CHILD_PORT
const assert = require("node:assert");
const { on, once } = require("node:events");
const { Ezsp } = require("zigbee-herdsman/dist/adapter/ember/ezsp/ezsp");
const { setLogger } = require("zigbee-herdsman/dist/utils/logger");

const LINK_KEY = { contents: Buffer.from("66b6900981e1ee3ca4206b6b861c02bb", "hex") };
const NETWORK_KEY = { contents: Buffer.from("101112131415161718191a1b1c1d1e1f", "hex") };
const NO_KEY = { contents: Buffer.alloc(16) };
const NETWORK = {
  extendedPanId: [1, 2, 3, 4, 5, 6, 7, 8],
  panId: 0x1234,
  radioTxPower: 8,
  radioChannel: 15,
  joinMethod: 0,
  nwkManagerId: 0,
  nwkUpdateId: 0,
  channels: 1 << 15,
};
const STACK_PROFILE = 0x0c;
const SOURCE_ROUTE_TABLE_SIZE = 0x1a;
const DIRECT = 0;
const ROUTER = 2;
const END_DEVICE = 3;
const HIGH_RAM_CONCENTRATOR = 0xfff9;
const ENCRYPTION_AND_RETRY = 0x0060;

const complaints = [];
const ignore = () => {};
const complain = (message) => complaints.push(typeof message === "function" ? message() : message);
setLogger({ debug: ignore, info: ignore, warning: complain, error: complain });

async function ok(call) {
  const result = await call;
  assert.strictEqual(Array.isArray(result) ? result[0] : result, 0);
  return result;
}

async function open(path) {
  const ezsp = new Ezsp({ path, baudRate: 115200, rtscts: false });
  await ok(ezsp.start());
  const [version] = await ezsp.ezspVersion(19);
  if (version !== 19) await ezsp.ezspVersion(version);
  ezsp.setProtocolVersion(version);
  // Its own handler passes on no Smart Energy messages.
  ezsp.ezspIncomingMessageHandler = (_type, frame, info, payload) => {
    if (frame.profileId === 0x0109) ezsp.emit("smartEnergy", frame, info, payload);
  };
  ezsp.ezspChildJoinHandler = () => ezsp.emit("childJoined");
  await ok(ezsp.ezspSetConfigurationValue(STACK_PROFILE, 2));
  await ok(ezsp.ezspSetConfigurationValue(SOURCE_ROUTE_TABLE_SIZE, 20));
  await ok(ezsp.ezspAddEndpoint(1, 0x0109, 0x0500, 0, [0x0700], []));
  return [ezsp, version];
}

async function start(ezsp, bitmask, preconfiguredKey, networkKey, command) {
  const state = {
    bitmask,
    preconfiguredKey,
    networkKey,
    networkKeySequenceNumber: 0,
    preconfiguredTrustCenterEui64: "0x0000000000000000",
  };
  await ok(ezsp.ezspSetInitialSecurityState(state));
  const [[status]] = await Promise.all([once(ezsp, "stackStatus"), ok(command())]);
  return status;
}

// The firmware also reports broadcasts of its own, such as its announcement.
async function unicastSent(ezsp) {
  for await (const report of on(ezsp, "messageSent")) {
    if (report[1] === DIRECT) return report;
  }
}

async function send(from, to, text) {
  const frame = {
    profileId: 0x0109,
    clusterId: 0x0700,
    sourceEndpoint: 1,
    destinationEndpoint: 1,
    options: ENCRYPTION_AND_RETRY,
    groupId: 0,
    sequence: 0,
  };
  const destination = await to.ezspGetNodeId();
  const [[heard, info, payload], [status, , , , tag]] = await Promise.all([
    once(to, "smartEnergy"),
    unicastSent(from),
    ok(from.ezspSendUnicast(DIRECT, destination, frame, 7, Buffer.from(text))),
  ]);
  assert.strictEqual(info.senderShortId, await from.ezspGetNodeId());
  return { status, tag, text: payload.toString(), options: heard.options };
}

async function joinAsChild(centre, parent, child) {
  await ok(centre.ezspImportLinkKey(0xff, await child.ezspGetEui64(), LINK_KEY));
  await ok(centre.ezspPermitJoining(0));
  await ok(parent.ezspPermitJoining(60));
  await Promise.all([
    once(parent, "childJoined"),
    start(child, 0x0900, LINK_KEY, NO_KEY, () => child.ezspJoinNetwork(END_DEVICE, NETWORK)),
  ]);
}

async function readTables(centre) {
  await ok(centre.ezspSetConcentrator(true, HIGH_RAM_CONCENTRATOR, 10, 60, 3, 1, 11));
  return {
    neighbours: await centre.ezspNeighborCount(),
    neighbour: await centre.ezspGetNeighbor(0),
    route: await centre.ezspGetRouteTableEntry(0),
    unusedRoute: await centre.ezspGetRouteTableEntry(1),
    sourceRouteSlots: await centre.ezspGetSourceRouteTableTotalSize(),
    sourceRoutesFilled: await centre.ezspGetSourceRouteTableFilledSize(),
    sourceRoutes: [
      await centre.ezspGetSourceRouteTableEntry(0),
      await centre.ezspGetSourceRouteTableEntry(1),
    ],
    radios: await centre.ezspGetPhyInterfaceCount(),
    radio: await centre.ezspGetRadioParameters(0),
    bootloader: await centre.ezspGetStandaloneBootloaderVersionPlatMicroPhy(),
    extensions: await centre.ezspGetXncpInfo(),
  };
}

async function main(ports) {
  const [[centre, version], [device], [child]] = await Promise.all(ports.map(open));
  const formed = await start(centre, 0x0a00, NO_KEY, NETWORK_KEY, () =>
    centre.ezspFormNetwork(NETWORK),
  );
  const address = await device.ezspGetEui64();
  await ok(centre.ezspImportLinkKey(0xff, address, LINK_KEY));
  const [, , key, about] = await ok(centre.ezspExportLinkKeyByEui(address));
  const [, context] = await ok(centre.ezspExportLinkKeyByIndex(0));
  await ok(centre.ezspPermitJoining(60));
  const [[, joiner], joined] = await Promise.all([
    once(centre, "trustCenterJoin"),
    start(device, 0x0900, LINK_KEY, NO_KEY, () => device.ezspJoinNetwork(ROUTER, NETWORK)),
  ]);
  const [, role, network] = await ok(device.ezspGetNetworkParameters());
  const messages = [await send(device, centre, "up"), await send(centre, device, "down")];
  await joinAsChild(centre, device, child);
  const addresses = [await device.ezspGetNodeId(), await child.ezspGetNodeId()];
  const tables = await readTables(centre);
  await Promise.all([centre.stop(), device.stop(), child.stop()]);
  const stored = { key: key.contents.toString("hex"), flags: about.bitmask, for: context.eui64 };
  const pan = network.panId;
  const session = { version, formed, joined, joiner, stored, role, pan, messages, complaints };
  return { session, addresses, tables };
}

main(process.argv.slice(2)).then((report) => console.log(JSON.stringify(report)));
