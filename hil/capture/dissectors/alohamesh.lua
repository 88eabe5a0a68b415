-- A Wireshark dissector for alohamesh frames, versions 1 and 2.
--
--   wireshark -X lua_script:alohamesh.lua run.pcapng
--
-- It takes alohamesh's own captures and UDP port 47000, and finds frames on other ports by their
-- checksum. It does without bit operators, which Wireshark 4.0's Lua 5.2 lacks.

local proto = Proto("alohamesh", "alohamesh")

local VERSION, UDP_PORT = 0xA1, 47000
local DATA, SPARE, CLOCK, AUTHENTICATED, UNUSUAL = 0x01, 0x02, 0x04, 0x08, 0x10
local FIRST_UNKNOWN_FLAG = 0x20
local FIXED_BYTES, CLOCK_BYTES, CHECKSUM_BYTES, EPOCH_BYTES, TAG_BYTES = 21, 4, 4, 6, 8
local OVERDUE, EVERYTHING = 0x80, 0x7F
local VERSION_2, HEADER_2_BYTES, KEYED_2_BYTES, MOST_VARINT_BYTES = 0xA2, 5, 3, 6
local REQUEST, MANIFEST, ACKS, RELAYED, SPREAD = 0x02, 0x10, 0x20, 0x40, 0x80
local NAMED, ACKS_DIGEST = 2, 0x04

local f = proto.fields
local function field(kind, name, label, ...)
  f[(name:gsub("%.", "_"))] = ProtoField[kind]("alohamesh." .. name, label, ...)
end
field("int64", "slot", "Slot")
field("string", "dropped", "Dropped by the receiver")
field("uint8", "version", "Version", base.HEX)
field("uint8", "flags", "Flags", base.HEX)
field("bool", "flags.data", "Coded packet", 8, nil, DATA)
field("bool", "flags.spare", "Spare slot", 8, nil, SPARE)
field("bool", "flags.clock", "Clock stamp", 8, nil, CLOCK)
field("bool", "flags.authenticated", "Authenticated", 8, nil, AUTHENTICATED)
field("bool", "flags.unusual", "Off its stated probability", 8, nil, UNUSUAL)
field("uint16", "network", "Network", base.HEX)
field("uint16", "sender", "Sender", base.HEX)
field("uint16", "sequence", "Sequence")
field("uint8", "probability_code", "Probability code")
field("double", "probability", "Transmit probability")
field("uint8", "sink_count", "Sinks")
field("uint8", "wants_length", "Length of wants")
field("uint8", "tuning_length", "Length of tuning")
field("uint32", "session", "Session", base.HEX)
field("uint32", "base", "Oldest generation in flight")
field("uint8", "in_flight", "Generations in flight")
field("bytes", "marks", "Acknowledgements")
field("uint32", "acknowledged", "First generation that the sink lacks")
field("bytes", "wants", "Wants")
field("uint8", "want", "Want", base.DEC, nil, EVERYTHING)
field("bytes", "tuning", "Tuning")
field("bytes", "clock", "Clock stamp")
field("uint8", "generation_offset", "Generation offset")
field("uint32", "generation", "Generation")
field("uint16", "generation_size", "Generation size")
field("bytes", "coefficients", "Coefficients")
field("bytes", "symbol", "Coded symbol")
field("uint32", "checksum", "Checksum", base.HEX)
field("uint64", "epoch", "Epoch", base.HEX)
field("bytes", "tag", "Tag")

-- Version 2, and the payload of spread.
field("bool", "flags.request", "Request", 8, nil, REQUEST)
field("bool", "flags.manifest", "Manifest", 8, nil, MANIFEST)
field("bool", "flags.acks", "ACKs", 8, nil, ACKS)
field("bool", "flags.relayed", "Relayed request", 8, nil, RELAYED)
field("bool", "flags.spread", "Spread", 8, nil, SPREAD)
field("uint8", "sequence_high", "Sequence, high byte")
field("bytes", "body", "Payload of another protocol")
field("uint32", "topic", "Topic", base.HEX)
field("uint64", "audience_code", "Audience: count, urgency and kind")
field("bytes", "audience", "Roster's hash, or the recipients")
field("uint16", "digest", "Digest of the catalogue", base.HEX)
field("uint64", "object_version", "Object version", base.HEX)
field("uint64", "object_length", "Object length")
field("uint64", "symbol_size", "Symbol size")
field("uint8", "field_code", "Field", base.DEC, { "GF(4)", "GF(16)", "GF(256)" }, 0xC0)
field("uint16", "object_tag", "Object tag")
field("uint8", "depth", "Depth")
field("uint8", "phase", "Phase", base.DEC, nil, 0xC0)
field("uint64", "generation_lag", "Generation, counted back from held + 15")
field("bytes", "coded_packet", "Coefficients and coded symbol")
field("uint16", "child", "Child", base.HEX)
field("uint8", "child_request_number", "Child's request number")
field("uint8", "child_hops", "Hops left")
for prefix, whose in pairs({ [""] = "", child_ = "Child: " }) do
  field("uint64", prefix .. "held", whose .. "Generations held")
  field("uint8", prefix .. "ranks", whose .. "Rank")
  field("uint16", prefix .. "parent", whose .. "Parent", base.HEX)
  field("uint8", prefix .. "weight_code", whose .. "Weight code")
  field("uint8", prefix .. "pdr_code", whose .. "PDR code", base.DEC, nil, 0xE0)
  field("uint8", prefix .. "listen_phase", whose .. "Listens in phase", base.DEC, nil, 0x18)
  field("uint8", prefix .. "busy_phases", whose .. "Busy phases", base.HEX, nil, 0x07)
end
field("uint64", "acks_code", "ACKs' offset and state")
field("uint8", "poll", "Latest poll")
field("bytes", "acks", "ACK bitmap")

local function problem(name, text, group)
  return ProtoExpert.new("alohamesh." .. name, text, group, expert.severity.ERROR)
end
local malformed = problem("malformed", "Not a well-formed frame", expert.group.MALFORMED)
local bad_checksum = problem("bad_checksum", "Wrong checksum", expert.group.CHECKSUM)
proto.experts = { malformed, bad_checksum }

local comment_field = Field.new("frame.comment")

local function has(flags, flag)
  return flags % (2 * flag) >= flag
end

local xor = (bit32 or bit).bxor
local crc_table = {}
for byte = 0, 255 do
  local crc = byte
  for _ = 1, 8 do
    crc = xor(math.floor(crc / 2), crc % 2 * 0xEDB88320) % 0x100000000
  end
  crc_table[byte] = crc
end

-- 0 in a sound frame of version 1, and the network in one of version 2.
local function checksum_residue(tvb)
  local body, crc = tvb:raw(0, tvb:len() - CHECKSUM_BYTES), 0xFFFFFFFF
  for index = 1, #body do
    crc = xor(crc_table[xor(crc % 256, body:byte(index))], math.floor(crc / 256)) % 0x100000000
  end
  return xor(0xFFFFFFFF - crc, tvb(#body, CHECKSUM_BYTES):le_uint()) % 0x100000000
end

-- Where each part of variable length begins, or nil if the frame is not well formed.
local function lay_out(tvb)
  if tvb:len() < FIXED_BYTES or tvb:len() < tvb:reported_len() or tvb(0, 1):uint() ~= VERSION then
    return nil
  end
  local flags = tvb(1, 1):uint()
  local at = { flags = flags, wants = FIXED_BYTES + tvb(9, 1):uint() }
  at.tuning = at.wants + tvb(10, 1):uint()
  at.clock = at.tuning + tvb(11, 1):uint()
  at.data = at.clock + (has(flags, CLOCK) and CLOCK_BYTES or 0)
  at.trailer = tvb:len() - (has(flags, AUTHENTICATED) and EPOCH_BYTES + TAG_BYTES or CHECKSUM_BYTES)
  if flags >= FIRST_UNKNOWN_FLAG then
    return nil
  elseif not has(flags, DATA) then
    return at.data == at.trailer and at or nil
  elseif at.data + 2 > at.trailer then
    return nil
  end
  at.symbol = at.data + 2 + tvb(at.data + 1, 1):uint() + 1
  return at.symbol < at.trailer and at or nil
end

local function add_bytes(tree, which, tvb, first, last)
  return last > first and tree:add(which, tvb(first, last - first))
end

-- The recorder notes the slot in the packet's comment.
local function add_record(tree)
  for _, comment in ipairs({ comment_field() }) do
    local slot, rest = comment.value:match("^slot=(%-?%d+)(.*)")
    if slot then
      tree:add(f.slot, Int64.new(slot)):set_generated()
      local dropped = rest:match(" dropped=([%w_]+)")
      if dropped then
        tree:add(f.dropped, dropped):set_generated()
      end
      return "slot " .. slot .. ", "
    end
  end
  return ""
end

local function add_header(tree, tvb)
  tree:add(f.version, tvb(0, 1))
  local flags = tree:add(f.flags, tvb(1, 1))
  for _, flag in ipairs({ "data", "spare", "clock", "authenticated", "unusual" }) do
    flags:add(f["flags_" .. flag], tvb(1, 1))
  end
  tree:add(f.network, tvb(2, 2))
  tree:add(f.sender, tvb(4, 2))
  tree:add(f.sequence, tvb(6, 2))
  local probability = math.sin(tvb(8, 1):uint() * math.pi / 510) ^ 2
  tree:add(f.probability_code, tvb(8, 1))
  tree:add(f.probability, tvb(8, 1), probability):set_generated()
  tree:add(f.sink_count, tvb(9, 1))
  tree:add(f.wants_length, tvb(10, 1))
  tree:add(f.tuning_length, tvb(11, 1))
  return string.format("#%d, p=%.3f, ", tvb(6, 2):uint(), probability)
end

local function add_status(tree, tvb, at, oldest)
  tree:add(f.session, tvb(12, 4))
  tree:add(f.base, tvb(16, 4))
  tree:add(f.in_flight, tvb(20, 1))
  local marks = add_bytes(tree, f.marks, tvb, FIXED_BYTES, at.wants)
  for offset = FIXED_BYTES, at.wants - 1 do
    local mark = tvb(offset, 1):uint()
    local generation = (oldest + math.floor(mark / 2)) % 0x100000000
    local sink = (offset - FIXED_BYTES) .. (mark % 2 == 1 and ", which has missed some" or "")
    marks:add(f.acknowledged, tvb(offset, 1), generation):append_text(" (sink " .. sink .. ")")
  end
end

local function add_wants(tree, tvb, at, oldest)
  local wants = add_bytes(tree, f.wants, tvb, at.wants, at.tuning)
  for offset = at.wants + 1, at.tuning - 1 do
    local generation = oldest + tvb(at.wants, 1):uint() + offset - at.wants - 1
    local overdue = has(tvb(offset, 1):uint(), OVERDUE) and ", overdue" or ""
    wants:add(f.want, tvb(offset, 1)):append_text(" (generation " .. generation .. overdue .. ")")
  end
end

local function add_packet(tree, tvb, at, oldest)
  local generation = (oldest + tvb(at.data, 1):uint()) % 0x100000000
  tree:add(f.generation_offset, tvb(at.data, 1))
  tree:add(f.generation, tvb(at.data, 1), generation):set_generated()
  tree:add(f.generation_size, tvb(at.data + 1, 1), at.symbol - at.data - 2)
  add_bytes(tree, f.coefficients, tvb, at.data + 2, at.symbol)
  add_bytes(tree, f.symbol, tvb, at.symbol, at.trailer)
  return "generation " .. generation .. (has(at.flags, SPARE) and " (spare)" or "")
end

local function add_trailer(tree, tvb, at)
  if has(at.flags, AUTHENTICATED) then
    tree:add(f.epoch, tvb(at.trailer, EPOCH_BYTES))
    tree:add(f.tag, tvb(at.trailer + EPOCH_BYTES, TAG_BYTES))
    return
  end
  local checksum = tree:add_le(f.checksum, tvb(at.trailer, CHECKSUM_BYTES))
  if checksum_residue(tvb) ~= 0 then
    checksum:add_proto_expert_info(bad_checksum)
  end
end

-- Lists the fields of spread's payload, which ends at `last`. Raises an error if it is malformed.
local function read_spread(tvb, flags, last, items)
  local at = HEADER_2_BYTES
  local function take(length, ...)
    assert(at + length <= last)
    local range = tvb(at, length)
    for _, name in ipairs({ ... }) do
      items[#items + 1] = { name, range }
    end
    at = at + length
    return range
  end
  local function note(name, range, value)
    items[#items + 1] = { name, range, value }
  end
  local function varint(name)
    local first, number, byte = at, 0, 0x80
    while byte >= 0x80 do
      assert(at - first < MOST_VARINT_BYTES)
      byte = take(1):uint()
      number = number + byte % 0x80 * 0x80 ^ (at - first - 1)
    end
    number = math.floor(number)
    note(name, tvb(first, at - first), UInt64.new(number))
    return number
  end
  local function progress(prefix)
    local held = varint(prefix .. "held")
    local ranks = take(3)
    for index = 0, 3 do
      note(prefix .. "ranks", ranks, ranks:bitfield(6 * index, 6))
    end
    return held
  end
  local function request(prefix)
    take(2, prefix .. "parent")
    take(1, prefix .. "weight_code")
    take(1, prefix .. "pdr_code", prefix .. "listen_phase", prefix .. "busy_phases")
  end

  if has(flags, MANIFEST) then
    take(4, "topic")
    take(5, "object_version")
    local code = varint("audience_code")
    local count = math.floor(code / 8)
    if count > 0 then
      take(code % 4 == NAMED and 4 * count or 2, "audience")
    end
    varint("object_length")
    varint("symbol_size")
    local shape = take(1, "field_code")
    note("generation_size", shape, shape:uint() % 64)
  else
    take(2, "object_tag")
  end
  local held = progress("")
  take(1, "depth")
  local access = take(1, "phase")
  local probability = (access:uint() % 64 / 63) ^ 2
  note("probability_code", access, access:uint() % 64)
  note("probability", access, probability)
  if has(flags, REQUEST) then
    request("")
  end
  local ending = "control"
  if has(flags, DATA) then
    assert(not has(flags, RELAYED) and not has(flags, ACKS))
    local first = at
    local generation = held + 15 - varint("generation_lag")
    assert(generation >= 0)
    note("generation", tvb(first, at - first), generation % 0x100000000)
    ending = "generation " .. generation
    take(math.max(last - at, 1), "coded_packet")
  elseif has(flags, RELAYED) then
    assert(not has(flags, ACKS))
    ending = string.format("request of 0x%04x", take(2, "child"):uint())
    take(1, "child_request_number")
    take(1, "child_hops")
    progress("child_")
    request("child_")
  elseif has(flags, ACKS) then
    assert(has(flags, MANIFEST))
    ending = "ACKs"
    local code = varint("acks_code")
    take(1, "poll")
    if has(code, ACKS_DIGEST) then
      take(2, "digest")
    end
    if at < last then
      take(last - at, "acks")
    end
  else
    take(2, "digest")
  end
  assert(at == last)
  return string.format("p=%.3f, %s", probability, ending)
end

-- As `lay_out`, for version 2. `items` holds the payload's fields.
local function lay_out_2(tvb)
  local length = tvb:len()
  if length < HEADER_2_BYTES or length < tvb:reported_len() or tvb(0, 1):uint() ~= VERSION_2 then
    return nil
  end
  local flags = tvb(1, 1):uint()
  local keyed_bytes = KEYED_2_BYTES + EPOCH_BYTES + TAG_BYTES
  local at = { flags = flags, items = {}, summary = "another protocol" }
  at.trailer = length - (has(flags, AUTHENTICATED) and keyed_bytes or CHECKSUM_BYTES)
  at.clock = at.trailer - (has(flags, CLOCK) and CLOCK_BYTES or 0)
  local sound = at.clock >= HEADER_2_BYTES
  if sound and has(flags, SPREAD) then
    sound, at.summary = pcall(read_spread, tvb, flags, at.clock, at.items)
  elseif at.clock > HEADER_2_BYTES then
    at.items[1] = { "body", tvb(HEADER_2_BYTES, at.clock - HEADER_2_BYTES) }
  end
  return sound and at or nil
end

local function add_frame_2(tree, tvb, at)
  tree:add(f.version, tvb(0, 1))
  local flags = tree:add(f.flags, tvb(1, 1))
  local names = { "data", "request", "clock", "authenticated", "manifest", "acks", "relayed" }
  for _, flag in ipairs(has(at.flags, SPREAD) and names or { "clock", "authenticated" }) do
    flags:add(f["flags_" .. flag], tvb(1, 1))
  end
  flags:add(f.flags_spread, tvb(1, 1))
  tree:add(f.sender, tvb(2, 2))
  tree:add(f.sequence, tvb(4, 1))
  for _, item in ipairs(at.items) do
    tree:add(f[item[1]], table.unpack(item, 2))
  end
  add_bytes(tree, f.clock, tvb, at.clock, at.trailer)
  if has(at.flags, AUTHENTICATED) then
    tree:add(f.network, tvb(at.trailer, 2))
    tree:add(f.sequence_high, tvb(at.trailer + 2, 1))
    add_trailer(tree, tvb, { flags = at.flags, trailer = at.trailer + KEYED_2_BYTES })
  else
    local checksum, network = tree:add_le(f.checksum, tvb(at.trailer)), checksum_residue(tvb)
    if network > 0xFFFF then
      checksum:add_proto_expert_info(bad_checksum)
    else
      tree:add(f.network, tvb(at.trailer), network):set_generated()
    end
  end
  return string.format("#%d, %s", tvb(4, 1):uint(), at.summary)
end

function proto.dissector(tvb, pinfo, root)
  local tree, at, at_2 = root:add(proto, tvb()), lay_out(tvb), lay_out_2(tvb)
  local info = add_record(tree)
  pinfo.cols.protocol = "alohamesh"
  if at_2 then
    pinfo.cols.info = info .. add_frame_2(tree, tvb, at_2)
    pinfo.cols.src = string.format("0x%04x", tvb(2, 2):uint())
    return
  end
  if not at then
    tree:add_proto_expert_info(malformed)
    pinfo.cols.info = info .. "malformed"
    return
  end
  local oldest = tvb(16, 4):uint()
  info = info .. add_header(tree, tvb)
  add_status(tree, tvb, at, oldest)
  add_wants(tree, tvb, at, oldest)
  add_bytes(tree, f.tuning, tvb, at.tuning, at.clock)
  add_bytes(tree, f.clock, tvb, at.clock, at.data)
  pinfo.cols.info = info .. (at.symbol and add_packet(tree, tvb, at, oldest) or "control")
  pinfo.cols.src = string.format("0x%04x", tvb(4, 2):uint())
  add_trailer(tree, tvb, at)
end

local function dissect_if_ours(tvb, pinfo, root)
  local at_2 = lay_out_2(tvb)
  local at, most_residue = at_2 or lay_out(tvb), at_2 and 0xFFFF or 0
  if not at or not (has(at.flags, AUTHENTICATED) or checksum_residue(tvb) <= most_residue) then
    return false
  end
  proto.dissector(tvb, pinfo, root)
  return true
end

DissectorTable.get("wtap_encap"):add((wtap_encaps or wtap).USER0, proto)
DissectorTable.get("udp.port"):add(UDP_PORT, proto)
proto:register_heuristic("udp", dissect_if_ours)
