// Forms a network on one port, joins it from another, and sends an encrypted unicast each way.
// Prints what zigbee-herdsman decoded, as JSON. Usage: node check.js CENTRE_PORT DEVICE_PORT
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
const DIRECT = 0;
const ROUTER = 2;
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
  await ok(ezsp.ezspSetConfigurationValue(STACK_PROFILE, 2));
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

async function main([centrePort, devicePort]) {
  const [[centre, version], [device]] = await Promise.all([open(centrePort), open(devicePort)]);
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
  await Promise.all([centre.stop(), device.stop()]);
  const stored = { key: key.contents.toString("hex"), flags: about.bitmask, for: context.eui64 };
  return { version, formed, joined, joiner, stored, role, pan: network.panId, messages, complaints };
}

main(process.argv.slice(2)).then((report) => console.log(JSON.stringify(report)));
