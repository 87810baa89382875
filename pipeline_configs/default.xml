<?xml version="1.0" encoding="UTF-8"?>
<!-- Any scan: a few passes of the small network, fast enough for the scanner. -->
<configuration>
  <version>2</version>
  <stream>
    <gadget><classname>NoiseWhiteningGadget</classname></gadget>
    <gadget><classname>AcquisitionBufferGadget</classname></gadget>
    <gadget><classname>CoilCompressionGadget</classname></gadget>
    <gadget><classname>EspiritGadget</classname></gadget>
    <gadget><classname>IterativeReconGadget</classname></gadget>
    <gadget><classname>ImageOutputGadget</classname></gadget>
  </stream>
</configuration>
